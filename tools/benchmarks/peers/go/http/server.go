// Go's side of the slow-neighbour and idle-memory benchmarks: net/http at its default settings,
// with the routes of neighbour_server.cc.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"runtime"
	"time"
)

const (
	work          = 20 * time.Millisecond
	betweenYields = 100 * time.Microsecond
)

func compute(duration time.Duration) {
	for start := time.Now(); time.Since(start) < duration; {
	}
}

func quick(response http.ResponseWriter, _ *http.Request) {
	io.WriteString(response, "Hello, world\n")
}

func slow(response http.ResponseWriter, request *http.Request) {
	compute(work)
	quick(response, request)
}

func yielding(response http.ResponseWriter, request *http.Request) {
	for start := time.Now(); time.Since(start) < work; runtime.Gosched() {
		compute(betweenYields)
	}
	quick(response, request)
}

func main() {
	port := flag.Int("port", 0, "The port to listen on, at 127.0.0.1.")
	flag.Parse()
	http.HandleFunc("/", quick)
	http.HandleFunc("/slow", slow)
	http.HandleFunc("/yielding", yielding)
	log.Fatal(http.ListenAndServe(fmt.Sprintf("127.0.0.1:%d", *port), nil))
}
