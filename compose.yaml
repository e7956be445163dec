# docker compose up demo        the portal with its emulator; no account with TPU is needed
# docker compose up -d portal   the real one, with its settings in .env
#
# Each service has a profile, so a bare `docker compose up` does not start the demo. With
# COMPOSE_PROFILES=live in .env, as in .env.example, a bare `up` or `down` means the portal.
# podman-compose before 1.1 ignores profiles, and would start the demo: always name the service.

x-portal: &portal
  build: .
  image: localhost/tpu-portal
  # After a `git pull`, `up` would otherwise run the old image. `up --no-build` keeps it.
  pull_policy: build
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]
  # Longer than the portal waits for requests and refreshes under way.
  stop_grace_period: 110s

services:
  demo:
    <<: *portal
    profiles: [demo]
    command: [demo, --in-container]
    environment:
      # The address in the browser: your dev server's, if that passes /auth/ on to the portal.
      PORTAL_URL: ${DEMO_URL:-http://localhost:3000}
    # Anyone who reaches these can sign in as anyone, so they are on the host's loopback only.
    ports: ["127.0.0.1:3000:3000", "127.0.0.1:4000:4000"]
    volumes: ["demo:/data"]

  portal:
    <<: *portal
    profiles: [live]
    restart: unless-stopped
    env_file: [.env]
    environment:
      PORTAL_LISTEN: 0.0.0.0:3000
    # Put TLS in front, as the files in deploy/ do.
    ports: ["127.0.0.1:3000:3000"]
    volumes: ["portal:/data"]

volumes:
  demo:
  portal:
