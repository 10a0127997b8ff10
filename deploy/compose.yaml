# PostgreSQL, a Dask scheduler, workers and the service. docs/deployment.md has the steps.

x-rfdb: &rfdb
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  init: true
  environment:
    RFDB_DATABASE_URL: postgresql://rfdb@database/rfdb
    PGPASSWORD: ${RFDB_PASSWORD:?set it in deploy/.env}
    DASK_CONFIG: /tls/dask.yaml
  volumes:
    - archive:/archive
    - ./tls:/tls:ro
    - ${RFDB_INCOMING:-./incoming}:/incoming:ro

services:
  database:
    image: postgres:18
    restart: unless-stopped
    shm_size: 1g
    command: postgres -c work_mem=64MB -c random_page_cost=1.1 -c max_wal_size=2GB
    environment:
      POSTGRES_PASSWORD: ${ADMIN_PASSWORD:?set it in deploy/.env}
      RFDB_PASSWORD: ${RFDB_PASSWORD:?set it in deploy/.env}
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - database:/var/lib/postgresql
      - ./outside-database.sql:/docker-entrypoint-initdb.d/rfdb.sql:ro
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1]
      interval: 5s
      retries: 60

  scheduler:
    <<: *rfdb
    command: dask scheduler --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0

  worker:
    <<: *rfdb
    command: >-
      dask worker tls://scheduler:8786 --protocol tls --nthreads 1 --memory-limit 0
      --no-dashboard --dashboard-address 127.0.0.1:0
    deploy: {replicas: 4}
    depends_on: [scheduler]

  service:
    <<: *rfdb
    command: rfdb serve --scheduler tls://scheduler:8786
    stop_grace_period: 1m
    depends_on:
      database: {condition: service_healthy}
      scheduler: {condition: service_started}

volumes:
  archive: {}
  database: {}
