# Settings for the emulator. `flask run` reads this file. Put real ones into .env, which overrides
# it, and never commit that.
FLASK_RUN_PORT=8000
APP_URL=http://localhost:8000
TPU_OAUTH_URL=http://127.0.0.1:4000
TPU_API_URL=http://127.0.0.1:4000/v2
TPU_CLIENT_ID=demo
TPU_CLIENT_SECRET=demo-secret
TPU_API_KEY=demo-api-key
