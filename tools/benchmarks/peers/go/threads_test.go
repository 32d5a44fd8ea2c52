// Go's side of the thread benchmarks. GOMAXPROCS follows the CPUs that the harness allows.
package main

import (
	"runtime"
	"sync"
	"testing"
)

// together runs work on count goroutines and waits for them all.
func together(count int, work func()) {
	var group sync.WaitGroup
	group.Add(count)
	for i := 0; i < count; i++ {
		go func() {
			work()
			group.Done()
		}()
	}
	group.Wait()
}

func BenchmarkYield(b *testing.B) {
	const goroutines = 10
	together(goroutines, func() {
		for i := 0; i < b.N; i += goroutines {
			runtime.Gosched()
		}
	})
}

func BenchmarkSpawnJoin(b *testing.B) {
	var group sync.WaitGroup
	done := group.Done
	for i := 0; i < b.N; i++ {
		group.Add(1)
		go done()
		group.Wait()
	}
}

func BenchmarkChannelHandOff(b *testing.B) {
	ping, pong := make(chan int), make(chan int)
	go func() {
		for value := range ping {
			pong <- value
		}
	}()
	for i := 0; i < b.N; i += 2 {
		ping <- i
		<-pong
	}
	close(ping)
}

func BenchmarkContendedMutex(b *testing.B) {
	const goroutines = 8
	var mutex sync.Mutex
	counter := 0
	together(goroutines, func() {
		for i := 0; i < b.N; i += goroutines {
			mutex.Lock()
			counter++
			mutex.Unlock()
		}
	})
}

// sumTree adds up the numbers of the leaves. A WaitGroup and an array for the results are no slower
// than the channel that this benchmark is usually written with.
func sumTree(first, leaves int64) int64 {
	if leaves == 1 {
		return first
	}
	var family struct {
		sync.WaitGroup
		sums [10]int64
	}
	family.Add(len(family.sums))
	for i := range family.sums {
		go func(child int64) {
			family.sums[child] = sumTree(first+child*leaves/10, leaves/10)
			family.Done()
		}(int64(i))
	}
	family.Wait()
	total := int64(0)
	for _, sum := range family.sums {
		total += sum
	}
	return total
}

func BenchmarkTree(b *testing.B) {
	const leaves = 1_000_000
	for i := 0; i < b.N; i++ {
		if sumTree(0, leaves) != leaves*(leaves-1)/2 {
			b.Fatal("wrong sum")
		}
	}
}
