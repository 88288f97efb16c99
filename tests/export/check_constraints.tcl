# Runs an XDC or SDC file against a design: tclsh check_constraints.tcl FILE PORTS REGISTERS
# PORTS and REGISTERS list the design's bits. Any other command, option or name is an error.
# Prints each command, with its objects, as a line of tab-separated fields.
lassign $argv constraints port_file register_file
proc lines {path} {return [split [string trim [read [open $path]]] "\n"]}
set ports [lines $port_file]
set registers [lines $register_file]
set clocks {}

proc find {kind names patterns} {
    set found {}
    foreach pattern $patterns {
        set matches [lsearch -all -inline -glob $names [string map {[ \\[ ] \\]} $pattern]]
        if {![llength $matches]} {error "no $kind matches $pattern"}
        lappend found {*}$matches
    }
    return [join $found]
}
proc get_ports {patterns} {find port $::ports $patterns}
proc get_clocks {patterns} {find clock $::clocks $patterns}
proc get_registers {patterns} {find register [lmap name $::registers {string map {/ |} $name}] $patterns}
proc get_cells {hierarchical filter expression} {
    if {"$hierarchical $filter [lrange $expression 0 1]" ne "-hierarchical -filter NAME =~"} {error "bad get_cells"}
    find cell [lmap name $::registers {regsub {(\[\d+\])?$} $name {_reg\1}}] [lrange $expression 2 end]
}

# Each command's options that take a value, and those that do not.
foreach {command valued switches} {
    create_clock {-name -period} {}
    set_input_delay {-clock} {-min -max}
    set_output_delay {-clock} {-min -max}
    set_max_delay {-from -to} {-datapath_only}
    set_false_path {-from -to} {-hold}
    set_property {} {}
} {interp alias {} $command {} record $command $valued $switches}

proc record {command valued switches args} {
    for {set index 0} {$index < [llength $args]} {incr index} {
        set word [lindex $args $index]
        if {$word in $valued} {
            set value [lindex $args [incr index]]
            if {$word eq "-name"} {lappend ::clocks $value}
            if {$word eq "-clock"} {get_clocks $value}
        } elseif {[string match -* $word] && $word ni $switches} {
            error "$command has no option $word"
        }
    }
    puts [join [list $command {*}$args] "\t"]
}

source $constraints
