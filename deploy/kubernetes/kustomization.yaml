# docs/kubernetes.md explains these manifests, and how to make the Secrets that they name.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
