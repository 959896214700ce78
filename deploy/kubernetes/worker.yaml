apiVersion: apps/v1
kind: Deployment
metadata:
  name: strikeline-worker
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels:
      app.kubernetes.io/name: strikeline-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: strikeline-worker
    spec:
      automountServiceAccountToken: false
      # The links would be STRIKELINE_* variables, among the settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: strikeline-worker
      containers:
        - name: worker
          image: strikeline
          args: [worker]
          envFrom:
            - configMapRef: { name: strikeline-connection }
          env:
            - name: STRIKELINE_HTTP
              value: 0.0.0.0:9464
            - name: STRIKELINE_SASL_USERNAME
              value: strikeline-worker
            - name: STRIKELINE_SASL_PASSWORD_FILE
              value: /etc/strikeline/secrets/sasl-password
            - name: STRIKELINE_ASSIGNMENT_SECRET_FILE
              value: /etc/strikeline/secrets/assignment-secret
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          # Only a stuck loop is mended by a restart. /healthz also fails for one partition's trouble, which
          # would follow the partition from worker to worker.
          livenessProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 4
          resources:
            requests: { cpu: "1", memory: 512Mi }
            # No limit on CPU: throttling would delay a burst of ticks.
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /etc/strikeline/secrets, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: secrets
          secret:
            secretName: strikeline-worker
            defaultMode: 0440
            items:
              - { key: sasl-password, path: sasl-password }
              - { key: assignment-secret, path: assignment-secret }
        - name: tmp
          emptyDir: { sizeLimit: 16Mi }
---
apiVersion: v1
kind: Service
metadata:
  name: strikeline-worker
  labels:
    app.kubernetes.io/name: strikeline-worker
spec:
  # Headless: each worker is scraped by its own address, ready or not.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: strikeline-worker
  ports:
    - { name: http, port: 9464, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: strikeline-worker
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: strikeline-worker
