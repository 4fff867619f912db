# The switch's collector is this Service's external address.
apiVersion: v1
kind: Service
metadata:
  name: flowpick-sflow
spec:
  type: LoadBalancer
  loadBalancerSourceRanges: [192.0.2.13/32]
  # The agent knows the switch by its source address, which only this policy keeps.
  externalTrafficPolicy: Local
  # The agent is not ready until it hears from the switch.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/component: agent
  ports:
    - { name: sflow, port: 6343, targetPort: sflow, protocol: UDP }
---
# Its selector and the Service's also get the label of the switch.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-sflow
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/component: agent
  policyTypes: [Ingress]
  ingress:
    - from: [{ ipBlock: { cidr: 192.0.2.13/32 } }]
      ports: [{ port: 6343, protocol: UDP }]
