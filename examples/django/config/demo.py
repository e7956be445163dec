"""The settings for `tpu-portal demo` on your own computer. Never use them on a server."""

from .settings import *

DEBUG = True
SECRET_KEY = "only for the demo"
# The demo's account `petrova`. At the real TPU, this id belongs to somebody else.
ADMIN_ID = "1004"
