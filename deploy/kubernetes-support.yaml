# What kubernetes.yaml needs beside the cluster itself.
# The workers write to the store, so the volume needs a storage class that many nodes can write to, such as NFS.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: uqengine-study
spec:
  accessModes: [ReadWriteMany]
  resources: { requests: { storage: 50Gi } }
---
# The scheduler's HTTP port has no TLS, so only the operator may reach it. The network plugin must enforce policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: uqengine-scheduler
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: uqengine, dask.org/component: scheduler }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 8786, protocol: TCP }]
    - ports: [{ port: 8787, protocol: TCP }]
      from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: { app.kubernetes.io/name: dask-kubernetes-operator }
