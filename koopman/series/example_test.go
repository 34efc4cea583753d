package series_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman/series"
)

func ExampleRead() {
	file := strings.NewReader(`Tank 2, morning shift
Time;Pump;Level
s;V;m
0;1,0;0,50
4;1,5;0,52
8;1,5;
12;2,0;0,61
16;2,0;0,67
`)
	set, err := series.Read(series.Options{Inputs: []string{"pump"}, Stdin: file}, "-")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(set.Summary())
	fmt.Println(strings.Join(set.Notes(), "\n"))
	// Output:
	// read 4 rows in 2 trajectories from standard input, step 4 s (from Time)
	// 1 state: Level; 1 input: Pump
	// standard input: skipped 1 line above the table
	// standard input: left out 1 row with an empty value (first at line 6, in Level), making 1 split
}

func ExampleSet_Stamp() {
	set, err := series.Read(series.Options{RowByRow: true}, "../../examples/data/elnino.csv")
	if err != nil {
		log.Fatal(err)
	}
	rows := set.Lengths()[0]
	fmt.Println(rows, "values from", set.Stamp(0, 0), "and a forecast starts in", set.Stamp(0, rows))
	// Output: 732 values from 1950-01 and a forecast starts in 2011-01
}

func ExampleOpenArray() {
	const path = "../../examples/data/co2.csv"
	var data interface {
		Len() int
		ReadRows(trajectory, first int, dst []float64) error
	}
	array, err := series.OpenArray(series.Options{}, path)
	if err == nil {
		defer array.Close() //nolint:errcheck // it is only read
		data = array
	} else if errors.Is(err, series.ErrNotStreamable) {
		data, err = series.Read(series.Options{}, path)
	}
	if err != nil {
		log.Fatal(err)
	}
	rows := make([]float64, 3)
	err = data.ReadRows(0, 0, rows)
	fmt.Println(data.Len(), rows, err)
	// Output: 23 [316.1 317.3 317.6] <nil>
}

func ExampleNew() {
	set, err := series.New(0.1, mat.NewDense(2, 1, []float64{1, 0.9}), mat.NewDense(1, 1, []float64{2}))
	if err == nil {
		err = set.WriteCSV(os.Stdout)
	}
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// trajectory,t,x1
	// 0,0,1
	// 0,0.1,0.9
	// 1,0,2
}
