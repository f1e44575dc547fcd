# First: ./make-secrets.sh secrets && kubectl create secret generic mixsense --from-file secrets
# For a namespace other than "default", give make-secrets.sh its name in NAMESPACE.
apiVersion: v1
kind: Service
metadata:
  name: mixsense
spec:
  clusterIP: None
  selector: {app: mixsense}
  ports:
    - {name: grpc, port: 50051}
    - {name: https, port: 8080}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mixsense
spec:
  serviceName: mixsense
  replicas: 1  # Servers share nothing, so a second one would hold other datasets.
  selector:
    matchLabels: {app: mixsense}
  template:
    metadata:
      labels: {app: mixsense}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: mixsense
          image: mixsense:0.2.0
          env:
            - {name: MIXSENSE_TLS_CERT, value: /run/secrets/tls.crt}
            - {name: MIXSENSE_TLS_KEY, value: /run/secrets/tls.key}
            - {name: MIXSENSE_TOKEN_FILE, value: /run/secrets/token}
            - {name: MIXSENSE_READ_TOKEN_FILE, value: /run/secrets/read-token}
            - {name: MIXSENSE_LOG_FORMAT, value: json}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: https, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          # Fits are fastest when a dataset fits in the page cache, which counts as memory here.
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {cpu: "2", memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/mixsense}
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: mixsense, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
