// Command porcupine checks a history of transactions for strict serializability.
//
// It reads the history as JSON on standard input, and prints each group of keys that has no legal order, one a line.
// For each it also draws GROUP.html in the folder that its argument names.
package main

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"log"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

const timeoutPerGroup = time.Minute

// A step is one command on one key. An absent key reads as "".
type step struct {
	Command  string
	Key      string
	Argument string
	// Result is nil if the client never learned it.
	Result *string
}

// A transaction takes effect at one instant between its call and its return. All its keys belong to its group.
type transaction struct {
	Client int
	Group  string
	Call   int64
	Return int64
	Steps  []step
}

type store map[string]string

func (s store) apply(step step) (result string) {
	switch step.Command {
	case "GET":
		return s[step.Key]
	case "SET":
		s[step.Key] = step.Argument
		return "OK"
	case "APPEND":
		s[step.Key] += step.Argument
		return strconv.Itoa(len(s[step.Key]))
	case "INCRBY":
		// An absent key parses as 0, as it should.
		balance, _ := strconv.Atoi(s[step.Key])
		amount, _ := strconv.Atoi(step.Argument)
		s[step.Key] = strconv.Itoa(balance + amount)
		return s[step.Key]
	}
	panic("unknown command " + step.Command)
}

var model = porcupine.Model{
	Init: func() interface{} { return store{} },
	Step: func(state, input, _ interface{}) (bool, interface{}) {
		next := store{}
		for key, value := range state.(store) {
			next[key] = value
		}
		for _, step := range input.([]step) {
			if result := next.apply(step); step.Result != nil && *step.Result != result {
				return false, state
			}
		}
		return true, next
	},
	Equal: func(a, b interface{}) bool { return reflect.DeepEqual(a, b) },
	Hash: func(state interface{}) (sum uint64) {
		for key, value := range state.(store) {
			hash := fnv.New64a()
			hash.Write([]byte(key + "=" + value))
			sum += hash.Sum64()
		}
		return sum
	},
	DescribeOperation: func(input, _ interface{}) string {
		var parts []string
		for _, step := range input.([]step) {
			result := "?"
			if step.Result != nil {
				result = *step.Result
			}
			parts = append(parts, fmt.Sprintf("%s %s %s -> %s", step.Command, step.Key, step.Argument, result))
		}
		return strings.Join(parts, "; ")
	},
}

func main() {
	var history []transaction
	if err := json.NewDecoder(os.Stdin).Decode(&history); err != nil {
		log.Fatal(err)
	}
	groups := map[string][]porcupine.Operation{}
	for _, t := range history {
		operation := porcupine.Operation{ClientId: t.Client, Input: t.Steps, Call: t.Call, Return: t.Return}
		groups[t.Group] = append(groups[t.Group], operation)
	}
	for group, operations := range groups {
		switch result, info := porcupine.CheckOperationsVerbose(model, operations, timeoutPerGroup); result {
		case porcupine.Unknown:
			log.Fatalf("no verdict on %s within %v", group, timeoutPerGroup)
		case porcupine.Illegal:
			fmt.Println(group)
			if err := porcupine.VisualizePath(model, info, filepath.Join(os.Args[1], group+".html")); err != nil {
				log.Fatal(err)
			}
		}
	}
}
