# Set `image` to where you pushed the Dockerfile's image, then: kubectl apply -f deploy/kubernetes.yaml
# An optional Secret named snfp holds further SNFP_* settings, such as SNFP_API_KEY.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: snfp
spec:
  selector:
    matchLabels: {app: snfp}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app: snfp}
    spec:
      # Kubernetes would otherwise set SNFP_PORT to the address of the Service below.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: snfp
          image: spectral-nfp:local
          ports:
            - {name: http, containerPort: 8000}
            - {name: grpc, containerPort: 50051}
          env:
            - {name: SNFP_REDIS_URL, value: "redis://snfp-redis:6379"}
          envFrom:
            - secretRef: {name: snfp, optional: true}
          # One worker per CPU of the limit. Memory: 2 GiB a worker, 1 GiB of queue, and the rest.
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {cpu: "2", memory: 6Gi}
          startupProbe:
            httpGet: {path: /health/ready, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /health/ready, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /health/live, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            # Keeps serving while the Service stops sending requests here.
            preStop:
              exec: {command: [sleep, "5"]}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: snfp
spec:
  selector: {app: snfp}
  ports:
    - {name: http, port: 8000, targetPort: http}
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: kubernetes.io/h2c}
---
# A Service balances connections, and a gRPC client opens only one. This name lists every pod, so
# Client("grpc://snfp-pods:50051") spreads its calls over them.
apiVersion: v1
kind: Service
metadata:
  name: snfp-pods
spec:
  clusterIP: None
  selector: {app: snfp}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: snfp
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: snfp}
  minReplicas: 2
  maxReplicas: 16
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
---
# Sessions are a cache: if this pod is lost, solves start cold once.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: snfp-redis
spec:
  selector:
    matchLabels: {app: snfp-redis}
  template:
    metadata:
      labels: {app: snfp-redis}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: redis
          image: redis:7-alpine
          args: [redis-server, --save, "", --maxmemory, 1gb, --maxmemory-policy, allkeys-lru]
          ports:
            - {name: redis, containerPort: 6379}
          resources:
            requests: {cpu: 250m, memory: 1280Mi}
            limits: {memory: 1536Mi}
          readinessProbe:
            tcpSocket: {port: redis}
---
apiVersion: v1
kind: Service
metadata:
  name: snfp-redis
spec:
  selector: {app: snfp-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
# Redis has no password, so only the servers may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: snfp-redis
spec:
  podSelector:
    matchLabels: {app: snfp-redis}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: snfp}
