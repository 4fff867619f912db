# Each node's agent has a certificate of its own, which lies on the node. No node can then speak for another.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../base

patches:
  - patch: |
      apiVersion: apps/v1
      kind: DaemonSet
      metadata: { name: flowpick-node-agent, namespace: flowpick }
      spec:
        template:
          spec:
            volumes:
              - name: tls
                secret: null
                hostPath: { path: /etc/flowpick/tls, type: Directory }
