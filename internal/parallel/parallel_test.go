package parallel

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestGathersInOrder(t *testing.T) {
	for threads := 1; threads <= 5; threads++ {
		slots := make([]int, Slots(threads))
		var got, want []int
		for i := range 200 {
			want = append(want, i)
		}
		err := Run(t.Context(), threads, len(want), func(_, slot, task int) error {
			slots[slot] = task
			for range task * 7 % 11 {
				runtime.Gosched()
			}
			return nil
		}, func(slot, _ int) { got = append(got, slots[slot]) })
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("%d threads: %v, %v", threads, got, err)
		}
	}
}

func TestReportsTheLowestFailure(t *testing.T) {
	err := Run(t.Context(), 4, 100, func(_, _, task int) error {
		if task == 17 {
			panic("task 17")
		}
		if task > 17 {
			return fmt.Errorf("task %d", task)
		}
		return nil
	}, nil)
	if err == nil || !strings.HasSuffix(err.Error(), "task 17") {
		t.Fatal(err)
	}
}
