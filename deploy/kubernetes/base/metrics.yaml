# Lists every flowpick process for Prometheus, also those that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: flowpick-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: flowpick
  ports:
    - { name: https, port: 8400, targetPort: https }
---
# Prometheus, an ingress controller and a collector of traces need the label flowpick/trusted=true on their namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-trusted
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: flowpick
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{ namespaceSelector: { matchLabels: { flowpick/trusted: "true" } } }]
      ports: [{ port: 8400 }]
  egress:
    - to: [{ namespaceSelector: { matchLabels: { flowpick/trusted: "true" } } }]
