# Any key can be overridden, as in: APP_WORKERS=4 APP_LISTEN=127.0.0.1:9000 node examples/build/hosts/main.js
listen:
  - 127.0.0.1:8080
workers: 2
readinessPath: /ready
shutdownTimeout: 5000
