# `docker compose up --build` scans the synthetic storm. For a radar: RADAR_SOURCE=iwrf://HOST:PORT docker compose up
name: pulsewise

x-stage: &stage
  image: pulsewise:local
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  environment:
    # Pulses travel through a shared volume, so no socket needs keys or is open to a network.
    PULSEWISE_TRANSPORT_PULSES: ipc:///sockets/pulses
    PULSEWISE_TRANSPORT_RAYS: ipc:///sockets/rays
    PULSEWISE_TRANSPORT_QUALITY: ipc:///sockets/quality
    PULSEWISE_HTTP_LISTEN: 0.0.0.0:9710
  volumes:
    - sockets:/sockets
    - cache:/cache
    - sweeps:/data
    - ./deploy/pulsewise.toml:/etc/pulsewise.toml:ro
  healthcheck:
    test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9710/readyz', timeout=4)"]
    interval: 10s
    timeout: 5s
    start_period: 120s

services:
  source:
    <<: *stage
    command: [stage, source, --source, "${RADAR_SOURCE:-simulate}", --wait-for, integrate, --config, /etc/pulsewise.toml]
    depends_on: [archive]
  integrate:
    <<: *stage
    command: [stage, integrate, --out, /data, --wait-for, quality, --config, /etc/pulsewise.toml]
    depends_on: [quality]  # also makes it stop first, so that its last rays are written
  quality:
    <<: *stage
    command: [stage, quality, --wait-for, archive, --config, /etc/pulsewise.toml]
    depends_on: [archive]
  archive:
    <<: *stage
    build: {context: ., dockerfile: deploy/Dockerfile}  # for all five; each of the others depends on this service
    command: [stage, archive, --out, /data, --config, /etc/pulsewise.toml]
    stop_grace_period: 70s
  display:
    <<: *stage
    command: [stage, display, --config, /etc/pulsewise.toml]
    depends_on: [archive]
    ports: ["127.0.0.1:9710:9710"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 10s

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      # Read-only for whoever reaches the port; there is no account, and so no password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/pulsewise.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck:
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 10s

volumes:
  sockets:
  cache:
  sweeps:
  prometheus:
