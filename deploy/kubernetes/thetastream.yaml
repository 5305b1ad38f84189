apiVersion: apps/v1
kind: Deployment
metadata:
  name: thetastream
spec:
  replicas: 2
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: thetastream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: thetastream
    spec:
      # Service links would set THETASTREAM_PORT to a tcp:// address.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: thetastream
      containers:
        - name: thetastream
          image: thetastream
          ports:
            - name: http
              containerPort: 8000
          env:
            - name: THETASTREAM_API_KEYS
              valueFrom:
                secretKeyRef: {name: thetastream, key: api-keys}
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: thetastream, key: redis-password}
            - name: THETASTREAM_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@thetastream-redis:6379
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          # Liveness does not depend on the store: a restart would not bring it back.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            preStop:
              # Keep listening until the pod has left the Service's endpoints.
              exec:
                command: [sleep, "5"]
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
---
apiVersion: v1
kind: Service
metadata:
  name: thetastream
spec:
  selector:
    app.kubernetes.io/name: thetastream
  ports:
    - name: http
      port: 8000
      targetPort: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: thetastream
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: thetastream
