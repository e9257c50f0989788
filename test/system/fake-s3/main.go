// An S3 server for tests, which keeps its objects in memory and accepts any credentials.
//
//	fake-s3 [-listen 127.0.0.1:0] [-bucket backups]
//
// It prints the address that it listens on.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

func main() {
	address := flag.String("listen", "127.0.0.1:0", "where to listen")
	bucket := flag.String("bucket", "backups", "the bucket to create")
	flag.Parse()

	backend := s3mem.New()
	if err := backend.CreateBucket(*bucket); err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(listener.Addr())
	log.Fatal(http.Serve(listener, gofakes3.New(backend).Server()))
}
