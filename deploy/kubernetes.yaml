# Needs the Dask operator, the image in a registry that the cluster can reach, and the keys:
#   kubectl create secret generic uqengine-tls --from-file=tls/
# The operator and its probes speak no TLS, so they cannot scale this cluster down gracefully or adapt it.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: uqengine
spec:
  scheduler:
    spec:
      securityContext: &user { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      volumes: &keys [{ name: tls, secret: { secretName: uqengine-tls, defaultMode: 288 } }]
      containers:
        - name: scheduler
          image: uqengine
          args: [scheduler, 0.0.0.0]
          ports: [{ name: tcp-comm, containerPort: 8786, protocol: TCP }]
          volumeMounts: &mounts [{ name: tls, mountPath: /study/tls, readOnly: true }]
    service:
      type: ClusterIP
      selector: { dask.org/cluster-name: uqengine, dask.org/component: scheduler }
      ports: [{ name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }]
  worker:
    replicas: 8
    spec:
      securityContext: *user
      volumes: *keys
      containers:
        - name: worker
          image: uqengine
          args: [worker, "tls://uqengine-scheduler:8786", --nworkers, "1", --name, $(DASK_WORKER_NAME)]
          resources: { requests: { cpu: "1", memory: 2Gi }, limits: { memory: 2Gi } }
          volumeMounts: *mounts
