# The gateway on simulated grinders, with Mosquitto, Prometheus and Grafana:
#   docker compose -f deploy/compose/compose.yaml up --build
# After editing grindgate.yaml:
#   docker compose -f deploy/compose/compose.yaml exec grindgate grindgate reload
# Nothing here asks for a log-in, which is why every port is bound to loopback.
name: grindgate

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates, unlike the default

services:
  grindgate:
    <<: *service
    image: grindgate:local
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    read_only: true
    # Longer than the 12 s that the gateway may take to write neutral and save.
    stop_grace_period: 30s
    cap_drop: [ALL]
    environment:
      MQTT_URL: mqtt://mosquitto:1883
    ports: ["127.0.0.1:9470:9470"]
    volumes:
      # The folder, since a file that is mounted alone stays as it was when an editor replaces it.
      - ./:/etc/grindgate:ro
      - grindgate:/var/lib/grindgate
    depends_on: [mosquitto]
    # For a serial DAQ, pass its device through, and add the group that owns it on the host
    # (`stat -c %g /dev/ttyACM0`). The source is then `{ driver: daq, port: /dev/daq, ... }`.
    # devices: ["/dev/ttyACM0:/dev/daq"]
    # group_add: ["20"]
    #
    # That device is gone for good once its cable is pulled. To survive replugging, use these in
    # place of `devices`, with `port: /host/dev/serial/by-id/...` (166 is ttyACM, 188 is ttyUSB):
    # device_cgroup_rules: ["c 166:* rw", "c 188:* rw"]
    # and under `volumes`: - /dev:/host/dev:ro

  mosquitto:
    <<: *service
    image: docker.io/library/eclipse-mosquitto:2.0
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  prometheus:
    <<: *service
    image: docker.io/prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: docker.io/grafana/grafana:11.6.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

volumes:
  grindgate:
  mosquitto:
  prometheus:
  grafana:
