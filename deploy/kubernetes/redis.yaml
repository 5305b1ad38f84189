# One Redis on a persistent volume. While it restarts, the service takes no observations.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thetastream-redis
spec:
  serviceName: thetastream-redis
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: thetastream-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: thetastream-redis
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: redis:8.2.3-alpine
          command: [redis-server]
          # maxmemory is half the limit below, since rewriting the file can double the use.
          args: [
            --appendonly, "yes",
            --appendfsync, always,
            --save, "",
            --maxmemory, 1gb,
            --maxmemory-policy, noeviction,
            --requirepass, $(REDISCLI_AUTH),
          ]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: thetastream, key: redis-password}
          ports:
            - name: redis
              containerPort: 6379
          readinessProbe:
            exec:
              command: [sh, -c, redis-cli ping | grep -q PONG]
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 8Gi
---
apiVersion: v1
kind: Service
metadata:
  name: thetastream-redis
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: thetastream-redis
  ports:
    - name: redis
      port: 6379
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: thetastream-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: thetastream-redis
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: thetastream
      ports:
        - port: redis
