# An etcd that is there already, in place of flowpick's own. Write its addresses here and in policy.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: flowpick

resources:
  - ../../base
  - policy.yaml

configMapGenerator:
  - name: flowpick
    behavior: merge
    literals:
      - FLOWPICK_ETCD=https://192.0.2.5:2379
      - FLOWPICK_ETCD_CA=/etc/flowpick/etcd/ca.crt
      - FLOWPICK_ETCD_CERT=/etc/flowpick/etcd/tls.crt
      - FLOWPICK_ETCD_KEY=/etc/flowpick/etcd/tls.key

patches:
  - target: { labelSelector: app.kubernetes.io/component=etcd }
    patch: |
      $patch: delete
      apiVersion: v1
      kind: Any
      metadata: { name: any }
  - target: { kind: StatefulSet|Deployment|DaemonSet, labelSelector: app.kubernetes.io/name=flowpick }
    patch: |
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: etcd, secret: { secretName: flowpick-etcd-client, defaultMode: 288 } } # 0440
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: { name: etcd, mountPath: /etc/flowpick/etcd, readOnly: true }
