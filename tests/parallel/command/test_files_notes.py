"""A vector in a CSV file, with notes or labels beside it."""

import numpy as np
from reading import cases, refused, vector_in

READ = {
    "notes on the right": "1.5,first node\n-2,second node\n300,the last\n",
    "under a header": "value,note\n1.5,first\n-2,second\n300,last\n",
    "labels on the left": "name,load\nA1,1.5\nB 2,-2\nC,300\n",
    "a few notes": "b,remark\n1.5,\n-2,checked\n300,\n",
    "only one, on the first line": "1.5,checked\n-2\n300\n",
    "an index too": "dof,b,remark\n2,300,tip\n0,1.5,wall\n1,-2,\n",
    "none written yet": "dof,b,remark\n0,1.5,\n1,-2,\n2,300,\n",
    "on both sides": "a,1.5,x\nb,-2,y\nc,300,z\n",
    "quoted": 'b,note\n1.5,"see 3, 4"\n-2,"item #2, ""old"""\n300,"two\nlines"\n',
    "commas that are not quoted": "1.5,fine, checked\n-2,fine\n300,fine\n",
    "semicolons": "Last;Notiz\n1,5;geprüft, 2x\n-2;alt\n300;neu\n",
    "quoted decimal commas": 'b,note\n"1,5",old\n-2,old\n300,new\n',
    "tabs, a title and a comment": "Loads\n# by hand\nb\tnote\n1.5\tat 0.5 m\n-2\tok\n3e2\t7\n",
}
REFUSED = {
    "a faulty value": ("b,note\n1.5,a\nx2,b\n300,c\n", "line 3"),
    "a missing value": ("b,note\n1.5,a\n,b\n300,c\n", "length 2"),
    "values with units are no notes": ("7,1.5 kg\n8,2 kg\n5,3 kg\n", "no number|no line"),
    "nor are missing ones": ("7,N/A\n8,N/A\n5,#N/A\n", "no number|no line"),
    "only an index": ("1,one\n2,two\n3,three\n", "is an index"),
    "a named one": ("node,b\n10,one\n20,two\n35,three\n", "is an index"),
    "two columns of numbers": ("1.5,4.5,a\n2.5,5.5,b\n3.5,6.5,c\n", "3 x 2 matrix"),
}


@cases("text", READ)
def test_notes_are_left_out(save, text):
    np.testing.assert_array_equal(vector_in(save(text)), [1.5, -2, 300])


@cases("text, cause", REFUSED)
def test_but_no_faulty_value_passes_for_one(save, text, cause):
    refused(vector_in, save(text), cause)
