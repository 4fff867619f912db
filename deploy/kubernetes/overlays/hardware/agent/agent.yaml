apiVersion: apps/v1
kind: Deployment
metadata:
  name: flowpick-agent
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: agent
spec:
  # A switch takes one agent, so the old one must go first. Its rules go on counting meanwhile.
  replicas: 1
  strategy: { type: Recreate }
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
      containers:
        - name: flowpick
          image: flowpick
          imagePullPolicy: IfNotPresent
          args:
            - agent
            - --listen=:8400
          envFrom:
            - configMapRef: { name: flowpick }
          ports:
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
            requests: { cpu: 50m, memory: 64Mi }
            limits: { cpu: "1", memory: 512Mi }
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
          secret: { secretName: flowpick-switch-name, defaultMode: 0440 }
        - name: https
          secret: { secretName: flowpick-server-metrics, defaultMode: 0440 }
        - name: read
          secret: { secretName: flowpick-token-read, defaultMode: 0440 }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-agent
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: agent
spec:
  podSelector:
    matchLabels: *labels
  policyTypes: [Egress]
  egress:
    # Not matchLabels, to which kustomize would add the label of the switch.
    - to:
        - podSelector:
            matchExpressions: [{ key: app.kubernetes.io/component, operator: In, values: [middle] }]
      ports: [{ port: 7400 }]
