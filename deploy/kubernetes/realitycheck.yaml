# Three shards and their merger. These manifests have not been run on a cluster.
#
# They need a ConfigMap `realitycheck` with the key search.toml, a Secret `realitycheck` with the
# key token, and the image of deploy/Dockerfile. The pod-index label needs Kubernetes 1.28.
# The number of shards stands in three places: `replicas`, `--shard` and the merger's URLs.
apiVersion: v1
kind: Service
metadata:
  name: realitycheck-shard
spec:
  clusterIP: None
  # A shard with a full disk is not ready, but its summary is still true.
  publishNotReadyAddresses: true
  selector: { app: realitycheck-shard }
  ports:
    - { name: http, port: 19570 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: realitycheck-shard
spec:
  serviceName: realitycheck-shard
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: realitycheck-shard }
  template:
    metadata:
      labels: { app: realitycheck-shard }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
      securityContext: { runAsNonRoot: true, fsGroup: 65532, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: shard
          image: realitycheck:0.1.0
          args:
            - serve
            - --hide-ids
            - --config=/etc/realitycheck/search.toml
            - --state=/var/lib/realitycheck
            - --shard=$(SHARD)/3
            - --listen=0.0.0.0:19570
            - --log-format=json
          env:
            - name: SHARD
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" }
            - name: REALITYCHECK_TOKEN
              valueFrom:
                secretKeyRef: { name: realitycheck, key: token }
          ports:
            - { name: http, containerPort: 19570 }
          # A daemon answers only once it has recovered its state.
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 5, failureThreshold: 360 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 5 }
          resources:
            requests: { cpu: "2", memory: 4Gi }
            # A daemon budgets for its limit, and without one for the whole node.
            limits: { memory: 4Gi }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: config, mountPath: /etc/realitycheck }
            - { name: state, mountPath: /var/lib/realitycheck }
      volumes:
        - { name: config, configMap: { name: realitycheck } }
  volumeClaimTemplates:
    - metadata: { name: state }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: realitycheck
spec:
  selector: { app: realitycheck-merger }
  ports:
    - { name: http, port: 19570 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: realitycheck-merger
spec:
  replicas: 1
  selector:
    matchLabels: { app: realitycheck-merger }
  template:
    metadata:
      labels: { app: realitycheck-merger }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: merger
          image: realitycheck:0.1.0
          args:
            - merge
            - --hide-ids
            - --listen=0.0.0.0:19570
            - --log-format=json
            - http://realitycheck-shard-0.realitycheck-shard:19570
            - http://realitycheck-shard-1.realitycheck-shard:19570
            - http://realitycheck-shard-2.realitycheck-shard:19570
          env:
            - name: REALITYCHECK_TOKEN
              valueFrom:
                secretKeyRef: { name: realitycheck, key: token }
          ports:
            - { name: http, containerPort: 19570 }
          # No readiness probe: the merger must still be scraped while it reports a missing shard.
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
