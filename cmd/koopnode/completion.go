package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/alecthomas/kong"
)

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

// Run derives the script from the parser, so that it knows every command and flag.
func (s *completionCommand) Run(c *console, parsed *kong.Context) error {
	script := bashCompletion(parsed.Model.Children)
	switch s.Shell {
	case "zsh":
		script = "autoload -Uz compinit bashcompinit && compinit && bashcompinit\n" + script
	case "fish":
		script = fishCompletion(parsed.Model.Children)
	}
	_, err := io.WriteString(c.out, script)
	return err
}

func choices(v *kong.Value) string {
	return strings.Join(strings.FieldsFunc(v.Enum, func(r rune) bool { return r == ',' }), " ")
}

func bashCompletion(commands []*kong.Node) string {
	var names, cases []string
	for _, command := range commands {
		names = append(names, command.Name)
		flags := "--help"
		for _, flag := range command.Flags {
			if flags += " --" + flag.Name; flag.Enum != "" {
				cases = append(cases, fmt.Sprintf("%s,--%s,*) words=%q ;;", command.Name, flag.Name, choices(flag.Value)))
			}
		}
		cases = append(cases, fmt.Sprintf("%s,*,-*) words=%q ;;", command.Name, flags))
		if len(command.Positional) > 0 && command.Positional[0].Enum != "" {
			cases = append(cases, fmt.Sprintf("%s,%[1]s,*) words=%q ;;", command.Name, choices(command.Positional[0])))
		}
	}
	return fmt.Sprintf(`_koopnode() {
  local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD-1]} words=
  [ "$before" = = ] && before=${COMP_WORDS[COMP_CWORD-2]}
  [ "$word" = = ] && word=
  case "${COMP_WORDS[1]},$before,$word" in
    %s
  esac
  [ "$COMP_CWORD" = 1 ] && words="%s --help --version"
  COMPREPLY=($(compgen -W "$words" -- "$word"))
}
complete -o default -F _koopnode koopnode
`, strings.Join(cases, "\n    "), strings.Join(names, " "))
}

func fishCompletion(commands []*kong.Node) string {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `\'`) + "'" }
	var lines []string
	for _, command := range commands {
		lines = append(lines, fmt.Sprintf("complete -c koopnode -f -n __fish_use_subcommand -a %s -d %s", command.Name, quote(command.Help)))
		within := "complete -c koopnode -n '__fish_seen_subcommand_from " + command.Name + "'"
		for _, flag := range command.Flags {
			line := within + " -l " + flag.Name + " -d " + quote(flag.Help)
			if flag.Enum != "" {
				line += " -x -a " + quote(choices(flag.Value))
			}
			lines = append(lines, line)
		}
		if len(command.Positional) > 0 && command.Positional[0].Enum != "" {
			lines = append(lines, within+" -f -a "+quote(choices(command.Positional[0])))
		}
	}
	return strings.Join(lines, "\n") + "\n"
}
