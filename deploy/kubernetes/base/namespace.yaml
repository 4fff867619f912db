apiVersion: v1
kind: Namespace
metadata:
  name: flowpick
  labels:
    # For the node agents alone, which need the host's network and Open vSwitch's sockets.
    pod-security.kubernetes.io/enforce: privileged
---
# Nothing goes in or out but DNS, and what the policies beside each workload allow.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-closed
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: flowpick
  policyTypes: [Ingress, Egress]
  egress:
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
