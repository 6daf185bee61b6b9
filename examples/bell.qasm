OPENQASM 3.0;
include "stdgates.inc";
// A Bell pair is made, kept and undone. Without noise the answer is 00.
qubit[2] pair;
bit[2] c;

h pair[0];
cx pair[0], pair[1];
delay[10us] pair;
cx pair[0], pair[1];
h pair[0];
c = measure pair;
