# A switch that has sFlow and no OpenFlow. Its address is in both files.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../agent
  - sflow.yaml
nameSuffix: -s3
labels:
  - { pairs: { app.kubernetes.io/instance: s3 }, includeSelectors: true }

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
                  - { name: FLOWPICK_NAME, value: s3 }
                  - { name: FLOWPICK_PARENT, value: rack1 }
                  - { name: FLOWPICK_SAMPLER, value: sflow }
                  - { name: FLOWPICK_SFLOW_FROM, value: 192.0.2.13 }
                  - { name: FLOWPICK_SFLOW_LISTEN, value: ":6343" }
                ports:
                  - { name: sflow, containerPort: 6343, protocol: UDP }
            volumes:
              - { name: tls, secret: { secretName: flowpick-switch-s3 } }
