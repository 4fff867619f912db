# A switch that takes OpenFlow over TLS. Its address stands twice.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../agent
nameSuffix: -s1
labels:
  - { pairs: { app.kubernetes.io/instance: s1 }, includeSelectors: true }

patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: { name: flowpick-agent }
      spec:
        template:
          spec:
            containers:
              - name: flowpick
                env:
                  - { name: FLOWPICK_NAME, value: s1 }
                  - { name: FLOWPICK_SWITCH, value: "ssl:192.0.2.11:6653" }
                  - { name: FLOWPICK_PARENT, value: rack1 }
                  - { name: FLOWPICK_TRUNKS, value: none }
                  - { name: FLOWPICK_SWITCH_CERT, value: /etc/flowpick/openflow/tls.crt }
                  - { name: FLOWPICK_SWITCH_KEY, value: /etc/flowpick/openflow/tls.key }
                  - { name: FLOWPICK_SWITCH_CA, value: /etc/flowpick/openflow/ca.crt }
                volumeMounts:
                  - { name: openflow, mountPath: /etc/flowpick/openflow, readOnly: true }
            volumes:
              - { name: tls, secret: { secretName: flowpick-switch-s1 } }
              - { name: openflow, secret: { secretName: flowpick-client-openflow-s1, defaultMode: 288 } } # 0440
  - target: { kind: NetworkPolicy }
    patch: |
      - op: add
        path: /spec/egress/-
        value: { to: [{ ipBlock: { cidr: 192.0.2.11/32 } }], ports: [{ port: 6653 }] }
