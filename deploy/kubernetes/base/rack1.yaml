# A group of the middle tier. It stores nothing.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: flowpick-rack1
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: middle
    app.kubernetes.io/instance: rack1
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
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
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: flowpick
          image: flowpick
          imagePullPolicy: IfNotPresent
          args:
            - aggregator
            - --group=rack1
            - --parent=root
            - --grpc=:7400
            - --advertise=$(POD_IP):7400
            - --listen=:8400
          envFrom:
            - configMapRef: { name: flowpick }
          env:
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
          ports:
            - { name: grpc, containerPort: 7400 }
            - { name: https, containerPort: 8400 }
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /readyz }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /healthz }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { cpu: "2", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tls, mountPath: /etc/flowpick/tls, readOnly: true }
            - { name: https, mountPath: /etc/flowpick/https, readOnly: true }
            - { name: read, mountPath: /etc/flowpick/read, readOnly: true }
      volumes:
        - name: tls
          secret: { secretName: flowpick-group-rack1, defaultMode: 0440 }
        - name: https
          secret: { secretName: flowpick-server-metrics, defaultMode: 0440 }
        - name: read
          secret: { secretName: flowpick-token-read, defaultMode: 0440 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: flowpick-rack1
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: middle
    app.kubernetes.io/instance: rack1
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
  name: flowpick-rack1
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: middle
    app.kubernetes.io/instance: rack1
spec:
  podSelector:
    matchLabels: *labels
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{ podSelector: { matchLabels: { app.kubernetes.io/name: flowpick } } }]
      ports: [{ port: 7400 }]
  egress:
    - to: [{ podSelector: { matchLabels: { app.kubernetes.io/name: flowpick } } }]
      ports: [{ port: 7400 }]
