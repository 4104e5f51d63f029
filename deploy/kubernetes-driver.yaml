# Runs study.toml from the volume uqengine-study on the cluster of kubernetes.yaml. A restart resumes the study.
apiVersion: batch/v1
kind: Job
metadata:
  name: uqengine-driver
spec:
  backoffLimit: 3
  template:
    spec:
      restartPolicy: Never
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      volumes:
        - { name: study, persistentVolumeClaim: { claimName: uqengine-study } }
        - { name: tls, secret: { secretName: uqengine-tls, defaultMode: 288 } }
      containers:
        - name: driver
          image: uqengine
          args: [uqengine, run, study.toml, -o, results.zarr, --scheduler, "tls://uqengine-scheduler:8786"]
          volumeMounts:
            - { name: study, mountPath: /study }
            - { name: tls, mountPath: /study/tls, readOnly: true }
