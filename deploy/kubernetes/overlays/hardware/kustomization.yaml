# An agent for each hardware switch, in place of the nodes' agents. To add a switch, copy the folder s1 or s3.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: flowpick

resources:
  - ../../base
  - s1
  - s2
  - s3

# Leave these out to keep the nodes' agents as well.
patches:
  - target: { labelSelector: app.kubernetes.io/component=node-agent }
    patch: |
      $patch: delete
      apiVersion: v1
      kind: Any
      metadata: { name: any }
  - patch: |
      $patch: delete
      apiVersion: v1
      kind: ConfigMap
      metadata: { name: flowpick-node-agent, namespace: flowpick }
  - patch: |
      apiVersion: v1
      kind: Namespace
      metadata:
        name: flowpick
        labels: { pod-security.kubernetes.io/enforce: restricted }
