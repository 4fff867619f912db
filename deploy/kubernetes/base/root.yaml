# The root: it decides, serves the page, sends the alerts, and keeps the history.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: flowpick-root
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: root
spec:
  replicas: 2
  serviceName: flowpick-root
  podManagementPolicy: Parallel
  # Time for the children to link to a new replica before the other one goes.
  minReadySeconds: 10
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
        - name: flowpick
          image: flowpick
          imagePullPolicy: IfNotPresent
          args:
            - aggregator
            - --group=root
            - --config=/etc/flowpick/config/flowpick.toml
            - --grpc=:7400
            # Children check the group in the certificate, not the host, so they need wait for no DNS cache.
            - --advertise=$(POD_IP):7400
            - --listen=:8400
            - --token-file=/etc/flowpick/write/token
            - --data-dir=/var/lib/flowpick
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
            requests: { cpu: 250m, memory: 256Mi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/flowpick/config, readOnly: true }
            - { name: tls, mountPath: /etc/flowpick/tls, readOnly: true }
            - { name: https, mountPath: /etc/flowpick/https, readOnly: true }
            - { name: read, mountPath: /etc/flowpick/read, readOnly: true }
            - { name: write, mountPath: /etc/flowpick/write, readOnly: true }
            - { name: data, mountPath: /var/lib/flowpick }
      volumes:
        - name: config
          configMap: { name: flowpick-root }
        - name: tls
          secret: { secretName: flowpick-group-root, defaultMode: 0440 }
        - name: https
          secret: { secretName: flowpick-server-page, defaultMode: 0440 }
        - name: read
          secret: { secretName: flowpick-token-read, defaultMode: 0440 }
        - name: write
          secret: { secretName: flowpick-token-write, defaultMode: 0440 }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 2Gi } }
---
# The page and the API.
apiVersion: v1
kind: Service
metadata:
  name: flowpick
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: root
spec:
  # Each replica has a history of its own, so a client that pages through one should stay with it.
  sessionAffinity: ClientIP
  selector: *labels
  ports:
    - { name: https, port: 8400, targetPort: https }
---
apiVersion: v1
kind: Service
metadata:
  name: flowpick-root
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: root
spec:
  clusterIP: None
  selector: *labels
  ports:
    - { name: grpc, port: 7400, targetPort: grpc }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: flowpick-root
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: root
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
  name: flowpick-root
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: root
spec:
  podSelector:
    matchLabels: *labels
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: { matchLabels: *labels }
        - podSelector: { matchLabels: { app.kubernetes.io/component: middle } }
      ports: [{ port: 7400 }]
  egress:
    - to: [{ podSelector: { matchLabels: *labels } }]
      ports: [{ port: 7400 }]
    # Webhooks: HTTPS, and Alertmanager.
    - ports: [{ port: 443 }, { port: 9093 }]
