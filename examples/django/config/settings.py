"""The settings for production. What differs between servers comes from the environment."""

import os
from pathlib import Path
from urllib.parse import urlsplit

BASE_DIR = Path(__file__).resolve().parent.parent

# Sign-in with TPU.

# The address in the browser. It is the same as the portal's PORTAL_URL.
APP_URL = urlsplit(os.environ.get("APP_URL", "http://localhost:8080"))
# Where Django itself reaches the portal.
PORTAL_ADDRESS = os.environ.get("PORTAL_ADDRESS", "http://127.0.0.1:3000")
# The admin's user id at TPU. If it is not set, nobody is an admin.
ADMIN_ID = os.environ.get("ADMIN_ID", "")

AUTH_USER_MODEL = "accounts.User"
# Add no other backend. Django would keep that backend's sessions after a logout at the portal.
AUTHENTICATION_BACKENDS = ["accounts.auth.PortalBackend"]
# The portal's route. It understands the `?next=` that Django adds.
LOGIN_URL = "/auth/login"

ALLOWED_HOSTS = [APP_URL.hostname]
# The proxy sets this header, and drops the client's own. Django's CSRF check needs it under https.
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
SESSION_COOKIE_SECURE = APP_URL.scheme == "https"
CSRF_COOKIE_SECURE = APP_URL.scheme == "https"
SESSION_EXPIRE_AT_BROWSER_CLOSE = True

MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    # This comes after WhiteNoise, so that the browser may still store static files.
    "accounts.caching.never_cache_middleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "accounts.auth.PortalUserMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
]

# The rest is as in any Django project.

# Django serves no request while this is empty.
SECRET_KEY = os.environ.get("SECRET_KEY", "")
ROOT_URLCONF = "config.urls"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
TIME_ZONE = "Asia/Tomsk"

INSTALLED_APPS = [
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "accounts",
    "notes",
]

DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": os.environ.get("DATABASE", BASE_DIR / "db.sqlite3"),
    }
}

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [BASE_DIR / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ]
        },
    }
]

# Django serves static files only while DEBUG is on. WhiteNoise always does, and with this setting
# it needs no `collectstatic`.
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True
