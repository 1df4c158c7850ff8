# Run ./make-secrets first. See docs/deploy.md.
name: penduwatch

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: mosquitto
    entrypoint: [sh, /etc/mosquitto/start-in-container]
    read_only: true
    tmpfs: [/tmp]
    volumes:
      - ./mosquitto:/etc/mosquitto:ro
      - mosquitto:/mosquitto/data
    secrets: [daemon, sensor, operator, viewer]
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]

  penduwatch:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    command: [run, --config, /etc/penduwatch.toml]
    environment:
      PENDUWATCH_BROKER: mqtt://mosquitto:1883
      PENDUWATCH_PASSWORD_FILE: /run/secrets/daemon
    read_only: true
    tmpfs: [/tmp]
    volumes:
      - ./penduwatch.toml:/etc/penduwatch.toml:ro
      - state:/var/lib/penduwatch
    secrets: [daemon]
    ports: ["${PAGE_ADDRESS:-127.0.0.1}:9807:9807"]
    depends_on: [mosquitto]
    stop_grace_period: 30s

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["${PROMETHEUS_ADDRESS:-127.0.0.1}:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/penduwatch.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    secrets: [grafana]
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"]
    depends_on: [prometheus]

volumes:
  mosquitto:
  state:
  prometheus:
  grafana:

secrets:
  daemon: {file: secrets/daemon}
  sensor: {file: secrets/sensor}
  operator: {file: secrets/operator}
  viewer: {file: secrets/viewer}
  grafana: {file: secrets/grafana}
