# One cell's gateway, on the edge node beside its machines. For each cell, copy this file, replace
# `cell-7`, label the node, and apply it:
#   kubectl label node NODE grindgate/cell=cell-7
#   kubectl create secret generic grindgate-cell-7 --from-literal=MQTT_USERNAME=... --from-literal=MQTT_PASSWORD=...
#   kubectl apply -f cell.yaml
# The plant's own broker cluster and Prometheus gather the fleet.
apiVersion: v1
kind: ConfigMap
metadata:
  name: grindgate-cell-7
data:
  grindgate.yaml: |
    version: 1
    gateway: { id: cell-7, data_dir: /var/lib/grindgate }
    http:
      listen: "0.0.0.0:9470"
      # The Service's names. Add an Ingress's here. Probes and Prometheus use the pod's address.
      hosts:
        - grindgate-cell-7
        - grindgate-cell-7.${POD_NAMESPACE:-default}
        - grindgate-cell-7.${POD_NAMESPACE:-default}.svc
        - grindgate-cell-7.${POD_NAMESPACE:-default}.svc.cluster.local
    mqtt:
      url: mqtt://broker.mqtt.svc:1883
      username: ${MQTT_USERNAME:-}
      password: ${MQTT_PASSWORD:-}
    sources:
      simulated: { driver: mock } # replace with the cell's own; config/ has examples
    machines:
      simulated-1:
        signals:
          power: { source: simulated, address: power }
          stage: { source: simulated, address: stage }
          feed: { source: simulated, address: feed }
        recipes:
          default: { work_rpm: 250, dress: { tau_limit_s: 0.92 } }
---
apiVersion: v1
kind: Service
metadata:
  name: grindgate-cell-7
  labels: { app.kubernetes.io/name: grindgate, app.kubernetes.io/instance: cell-7 }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: grindgate, app.kubernetes.io/instance: cell-7 }
  ports:
    - { name: http, port: 9470, targetPort: http }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: grindgate-cell-7
spec:
  # Never more: a second gateway would count every part again.
  replicas: 1
  serviceName: grindgate-cell-7
  selector:
    matchLabels: { app.kubernetes.io/name: grindgate, app.kubernetes.io/instance: cell-7 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: grindgate, app.kubernetes.io/instance: cell-7 }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9470" }
    spec:
      nodeSelector: { grindgate/cell: cell-7 }
      # A node that is cut off from the control plane must go on watching its machines.
      tolerations:
        - { key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute }
        - { key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute }
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # Otherwise every start would make the OPC UA private key readable by the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
        # A serial DAQ needs the group that owns its device, and a device plugin's resource below.
        # supplementalGroups: [20]
      containers:
        - name: grindgate
          image: registry.example/grindgate:0.1.0 # where you pushed it
          env:
            - name: POD_NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
          envFrom:
            - secretRef: { name: grindgate-cell-7, optional: true }
          ports:
            - { name: http, containerPort: 9470 }
          # Not /readyz: the page and the metrics are needed most while a source is down.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 20
            timeoutSeconds: 5
          # No CPU limit, since throttling would delay feed advice.
          resources:
            requests: { cpu: 100m, memory: 64Mi }
            limits: { memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/grindgate, readOnly: true }
            - { name: data, mountPath: /var/lib/grindgate }
      volumes:
        - name: config
          configMap: { name: grindgate-cell-7 }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        # k3s's own: a directory on the node. SQLite must not be on a network file system.
        storageClassName: local-path
        resources:
          requests: { storage: 2Gi }
