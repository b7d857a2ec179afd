# Dask, for `bci-server compare --scheduler` over many people. See docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bci-dask-scheduler
spec:
  selector:
    matchLabels: {app: bci-dask, role: scheduler}
  template:
    metadata:
      labels: {app: bci-dask, role: scheduler}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      containers:
        - name: scheduler
          image: bci-server:0.1.0-dask
          command: [dask, scheduler, --no-dashboard]
          ports:
            - {containerPort: 8786}
          readinessProbe:
            tcpSocket: {port: 8786}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: bci-dask-scheduler
spec:
  selector: {app: bci-dask, role: scheduler}
  ports:
    - {port: 8786}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bci-dask-worker
spec:
  replicas: 4
  selector:
    matchLabels: {app: bci-dask, role: worker}
  template:
    metadata:
      labels: {app: bci-dask, role: worker}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001}
      affinity:
        nodeAffinity: # away from the amplifiers' cores
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions:
                  - {key: bci-server/amplifier, operator: DoesNotExist}
      containers:
        - name: worker
          image: bci-server:0.1.0-dask
          command: [dask, worker, "tcp://bci-dask-scheduler:8786", --nthreads, "1", --no-dashboard]
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
---
# Dask runs whatever it is sent, so only its own pods may reach it. `kubectl port-forward` still can.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bci-dask
spec:
  podSelector:
    matchLabels: {app: bci-dask}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: bci-dask}
