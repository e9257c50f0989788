FROM node:26-slim AS packages
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund --cache /tmp/npm && rm -rf /tmp/npm

FROM packages AS runtime-packages
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund --offline

FROM packages AS build
COPY tsconfig.json ./
COPY server server
COPY operator operator
RUN npm run build -- --declaration false && rm dist/*.tsbuildinfo && chmod +x dist/server/cli/main.cjs dist/operator/main.js

FROM node:26-slim
RUN mkdir /data && chown 1000:1000 /data \
 && ln -s /app/dist/server/cli/main.cjs /usr/local/bin/firkin \
 && ln -s /app/dist/operator/main.js /usr/local/bin/firkin-operator
COPY --from=runtime-packages /app/node_modules /app/node_modules
COPY package.json LICENSE /app/
COPY --from=build /app/dist /app/dist
# A number, so that Kubernetes can see that it is not root.
USER 1000:1000
ENV NODE_ENV=production FIRKIN_DATA_DIR=/data FIRKIN_BIND=::
VOLUME /data
EXPOSE 6379 9121
ENTRYPOINT ["firkin"]
CMD ["server"]
