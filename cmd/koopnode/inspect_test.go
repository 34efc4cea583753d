package main

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"testing"
)

func TestInspect(t *testing.T) {
	path := filepath.Join(t.TempDir(), "rig.csv")
	write(t, path, "run,time (s),tilt (deg),u,remark\na,0,10,1,x\na,0.5,350,2,x\na,1,20,3,x\na,3,30,4,x\nb,0,,5,x\nb,0.5,40,6,x\n")
	flags := " --inputs u --angles tilt"
	mentions(t, succeed(t, "inspect "+path+flags).out, "labelled by run", "0.5 s (from time (s))", "1 in time, and 1 row", "angle of period 360", "remark (text)")

	var found struct {
		Rows, Trajectories int
		Columns            []struct {
			Name, Role       string
			Min, Max, Period float64
		}
	}
	check(t, json.Unmarshal([]byte(succeed(t, "inspect --json "+path+flags).out), &found))
	if got, want := fmt.Sprint(found), "{5 3 [{tilt (deg) state 10 350 360} {u input 1 6 0}]}"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	refuse(t, 1, "inspect "+path+" --inputs v", "no column v")
}
