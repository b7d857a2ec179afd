# One server on each node that has an amplifier. See docs/deployment.md.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: bci-server
spec:
  selector:
    matchLabels: {app: bci-server}
  # A restart stops the chair, so a new version waits until somebody deletes the pod.
  updateStrategy: {type: OnDelete}
  template:
    metadata:
      labels: {app: bci-server}
    spec:
      nodeSelector: {bci-server/amplifier: "true"}
      hostNetwork: true # LSL does not cross the pod network
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: bci-server:0.1.0
          env:
            - {name: BCI_SERVER_HOST, value: 0.0.0.0}
            - name: BCI_SERVER_TOKEN
              valueFrom:
                secretKeyRef: {name: bci-server, key: token}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /health, port: http}
          # No CPU limit: throttling would pause the predictions.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: data
          hostPath: {path: /var/lib/bci-server, type: Directory}
        - name: tmp
          emptyDir: {}
