# An agent for the Open vSwitch bridge of each node that has the label flowpick/agent=true.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: flowpick-node-agent
  labels: &labels
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: node-agent
spec:
  updateStrategy:
    # A bridge takes one agent, so the old one must go first. Its rules go on counting meanwhile.
    rollingUpdate: { maxSurge: 0, maxUnavailable: 10% }
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      nodeSelector:
        flowpick/agent: "true"
      tolerations:
        - operator: Exists
      # Open vSwitch sends its samples to the node's loopback address.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        # The owner of Open vSwitch's sockets. The agent needs no capability.
        runAsUser: 0
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: flowpick
          image: flowpick
          imagePullPolicy: IfNotPresent
          args:
            - agent
            - --name=node-$(NODE_NAME)
            - --listen=$(POD_IP):8410
          envFrom:
            - configMapRef: { name: flowpick }
            - configMapRef: { name: flowpick-node-agent }
          env:
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
            - name: NODE_NAME
              valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
            - name: OVS_RUNDIR
              value: /run/openvswitch
          ports:
            - { name: https, containerPort: 8410 }
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /readyz }
            periodSeconds: 5
            timeoutSeconds: 3
          # Open vSwitch may make its folder anew when it restarts, and only a new container sees the new one.
          livenessProbe:
            exec: { command: [test, -S, /run/openvswitch/db.sock] }
            timeoutSeconds: 5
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
            - { name: openvswitch, mountPath: /run/openvswitch, readOnly: true }
      volumes:
        - name: tls
          secret: { secretName: flowpick-switch-node, defaultMode: 0440 }
        - name: https
          secret: { secretName: flowpick-server-metrics, defaultMode: 0440 }
        - name: read
          secret: { secretName: flowpick-token-read, defaultMode: 0440 }
        - name: openvswitch
          hostPath: { path: /run/openvswitch, type: Directory }
---
# No selector matches a pod on the host's network, so the ports that agents call are open to every address. Both ask
# for a certificate. Where the nodes' range is known, narrow this with: from: [{ ipBlock: { cidr: … } }]
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: flowpick-from-nodes
  labels:
    app.kubernetes.io/part-of: flowpick
    app.kubernetes.io/name: flowpick
    app.kubernetes.io/component: node-agent
spec:
  podSelector:
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [etcd, middle] }
    matchLabels:
      app.kubernetes.io/part-of: flowpick
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 2379 }, { port: 7400 }]
