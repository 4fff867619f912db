# What the agents of all hardware switches have in common.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - agent.yaml
