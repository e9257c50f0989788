# For the e2e scenarios. e2e/run builds the program, and gives its folder as the context.
FROM scratch
COPY fake-s3 /
USER 1000:1000
ENTRYPOINT ["/fake-s3"]
