# Needs the Dask operator, the image in a registry that the cluster can reach, and the keys:
#   kubectl create secret generic uqengine-tls --from-file=tls/
#   kubectl apply -f kubernetes-support.yaml -f kubernetes.yaml
# Then copy the study and its scans to the volume uqengine-study, and apply kubernetes-driver.yaml.
# The operator speaks no TLS, so it cannot adapt this cluster, and it scales down by deleting the newest workers.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: uqengine
spec:
  scheduler:
    spec:
      securityContext: &user { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      volumes: [&keys { name: tls, secret: { secretName: uqengine-tls, defaultMode: 288 } }]
      containers:
        - name: scheduler
          image: uqengine
          # The operator calls the port named http-dashboard before it removes a worker.
          args: [scheduler, 0.0.0.0, --dashboard-address, "0.0.0.0:8787", --no-dashboard]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          volumeMounts: [&mounted-keys { name: tls, mountPath: /study/tls, readOnly: true }]
    service:
      type: ClusterIP
      selector: { dask.org/cluster-name: uqengine, dask.org/component: scheduler }
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 8
    spec:
      securityContext: *user
      volumes: [{ name: study, persistentVolumeClaim: { claimName: uqengine-study } }, *keys]
      containers:
        - name: worker
          image: uqengine
          args: [worker, "tls://uqengine-scheduler:8786", --nworkers, "1", --name, $(DASK_WORKER_NAME)]
          resources: { requests: { cpu: "1", memory: 2Gi }, limits: { memory: 2Gi } }
          volumeMounts: [{ name: study, mountPath: /study }, *mounted-keys]
