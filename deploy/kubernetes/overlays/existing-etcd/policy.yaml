apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-to-existing-etcd
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: flowpick
  policyTypes: [Egress]
  egress:
    # For an etcd inside the cluster, select its namespace instead.
    - to: [{ ipBlock: { cidr: 192.0.2.5/32 } }]
      ports: [{ port: 2379 }]
