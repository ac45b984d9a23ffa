# docs/deployment.md is the manual. First:
#   drengine keygen deploy/keys
#   (cd deploy/keys && chmod 644 token server.key_secret client.key)
name: drengine

x-common: &common
  image: localhost/drengine
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # As process 1, Python would ignore a SIGTERM that came before its handlers.
  init: true
  restart: unless-stopped
  group_add: ["${DRENGINE_DATA_GID:-10001}"]
  logging:
    driver: json-file
    options: {max-size: 20m, max-file: "5"}

x-dask: &dask
  <<: *common
  profiles: [dask]
  pull_policy: never
  # Whoever reaches Dask can run code in it, so it publishes no port and has its own network.
  networks: [dask]
  volumes:
    - ${DRENGINE_DATA:-data}:/data
    - cache:/var/cache/drengine
    - scratch:/var/tmp
  # The image's check is for the daemon.
  healthcheck: {disable: true}

services:
  drengine:
    <<: *common
    build:
      context: .
      args: [BASE_IMAGE]
    environment:
      DRENGINE_TOKEN_FILE: /run/secrets/token
      DRENGINE_CURVE_KEY: /run/secrets/server_key
      DRENGINE_CURVE_CLIENTS: /run/secrets/client_key
      DRENGINE_DRAIN_SECONDS: "60"
    # Longer than the drain, so that the daemon answers its clients before it is killed.
    stop_grace_period: 90s
    secrets: [token, server_key, client_key]
    ports:
      - ${DRENGINE_PUBLISH:-127.0.0.1}:8082:8082
      - ${DRENGINE_PUBLISH:-127.0.0.1}:8083:8083
    volumes:
      - ${DRENGINE_DATA:-data}:/data
      - state:/var/lib/drengine
      - cache:/var/cache/drengine
      - scratch:/var/tmp

  scheduler:
    <<: *dask
    entrypoint: [dask, scheduler]
    command: [--port, "8786", --no-dashboard]

  worker:
    <<: *dask
    entrypoint: [dask, worker]
    # Dask's own limit is one core's share of the memory, which a single cube may exceed.
    command: ["tcp://scheduler:8786", --nworkers, "1", --nthreads, "1", --no-dashboard,
              --memory-limit, "${DRENGINE_WORKER_MEMORY:-0}"]
    depends_on: [scheduler]
    deploy:
      replicas: 2

networks:
  dask:
    internal: true

volumes:
  data:
  state:
  cache:
  scratch:

# These are mounted with their owner and mode, hence the chmod. Their folder keeps others out.
secrets:
  token:
    file: ${DRENGINE_KEYS:-./deploy/keys}/token
  server_key:
    file: ${DRENGINE_KEYS:-./deploy/keys}/server.key_secret
  client_key:
    file: ${DRENGINE_KEYS:-./deploy/keys}/client.key
