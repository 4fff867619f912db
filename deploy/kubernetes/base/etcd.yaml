# Three members, which take only clients and peers that have a certificate. The image may be any with etcd 3.4 or later.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: flowpick-etcd
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: etcd
    app.kubernetes.io/component: etcd
spec:
  # Another number also needs another --initial-cluster, FLOWPICK_ETCD and certificate.
  replicas: 3
  serviceName: flowpick-etcd
  # No member is ready before two of them run.
  podManagementPolicy: Parallel
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: etcd
          image: flowpick-lab
          imagePullPolicy: IfNotPresent
          command: [etcd]
          args:
            - --name=$(POD_NAME)
            - --data-dir=/var/lib/etcd/data
            - --auto-compaction-retention=1h
            - --logger=zap
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --listen-client-urls=https://0.0.0.0:2379
            - --advertise-client-urls=https://$(POD_NAME).flowpick-etcd:2379
            - --cert-file=/etc/etcd/tls.crt
            - --key-file=/etc/etcd/tls.key
            - --trusted-ca-file=/etc/etcd/ca.crt
            - --client-cert-auth
            - --listen-peer-urls=https://0.0.0.0:2380
            - --initial-advertise-peer-urls=https://$(POD_NAME).flowpick-etcd:2380
            - --initial-cluster=flowpick-etcd-0=https://flowpick-etcd-0.flowpick-etcd:2380,flowpick-etcd-1=https://flowpick-etcd-1.flowpick-etcd:2380,flowpick-etcd-2=https://flowpick-etcd-2.flowpick-etcd:2380
            - --peer-cert-file=/etc/etcd/tls.crt
            - --peer-key-file=/etc/etcd/tls.key
            - --peer-trusted-ca-file=/etc/etcd/ca.crt
            - --peer-client-cert-auth
            # The same authority signs the agents' certificates, which must not pass for a member's.
            - --peer-cert-allowed-cn=server-etcd
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
          ports:
            - { name: client, containerPort: 2379 }
            - { name: peer, containerPort: 2380 }
            - { name: health, containerPort: 2381 }
          readinessProbe:
            httpGet: { port: health, path: /health }
            periodSeconds: 5
            timeoutSeconds: 3
          # /health fails without a quorum, which a restart does not mend.
          livenessProbe:
            httpGet: { port: health, path: /metrics }
            timeoutSeconds: 5
            failureThreshold: 12
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { cpu: "1", memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tls, mountPath: /etc/etcd, readOnly: true }
            - { name: data, mountPath: /var/lib/etcd }
      volumes:
        - name: tls
          secret: { secretName: flowpick-server-etcd, defaultMode: 0440 }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 1Gi } }
---
apiVersion: v1
kind: Service
metadata:
  name: flowpick-etcd
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: etcd
    app.kubernetes.io/component: etcd
spec:
  clusterIP: None
  # Members must find each other before they are ready.
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - { name: client, port: 2379, targetPort: client }
    - { name: peer, port: 2380, targetPort: peer }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: flowpick-etcd
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: etcd
    app.kubernetes.io/component: etcd
spec:
  maxUnavailable: 1
  # A pod that does not work must not hold up the drain of its node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: *labels
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-etcd
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: etcd
    app.kubernetes.io/component: etcd
spec:
  podSelector:
    matchLabels: *labels
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{ podSelector: { matchLabels: { app.kubernetes.io/name: flowpick } } }]
      ports: [{ port: 2379 }]
    - from: [{ podSelector: { matchLabels: *labels } }]
      ports: [{ port: 2380 }]
  egress:
    - to: [{ podSelector: { matchLabels: *labels } }]
      ports: [{ port: 2380 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-to-etcd
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: etcd
    app.kubernetes.io/component: etcd
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: flowpick
  policyTypes: [Egress]
  egress:
    - to: [{ podSelector: { matchLabels: *labels } }]
      ports: [{ port: 2379 }]
