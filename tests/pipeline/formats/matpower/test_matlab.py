"""The MATLAB that case files use. Expected values follow MATLAB's documented rules."""

import io
import random
import struct
import zlib
from math import inf, nan, sqrt

import numpy as np
import pytest
from scipy.io import savemat

from pipeline.formats.matpower.layout import LIBRARY
from pipeline.formats.matpower.matlab import lexer, matfile
from pipeline.formats.matpower.matlab.interpreter import evaluate
from pipeline.formats.matpower.matlab.limits import MatlabError


def x_after(text):
    return evaluate(text, LIBRARY).variables["x"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2]", [[-1]]),
        ("[1- 2]", [[-1]]),
        ("[1 , - 2 +3]", [[1, -2, 3]]),
        ("[1 + 2 -3 * 4]", [[3, -12]]),
        ("[1 (2) (3 -1)]", [[1, 2, 2]]),
        ("[pi (2)]", [[np.pi, 2]]),
        ("[1 ... [ignored\n -2]", [[1, -2]]),
        ("[1 -...\n2]", [[-1]]),
        ("[1 2...\n3]", [[1, 2, 3]]),
        ("[1 2, % ] 9\n3 4,;;\n\n]", [[1, 2], [3, 4]]),
        ("[1 2\n%{\n8 8\n %{\n %}\n9 9\n%}\n3 4]", [[1, 2], [3, 4]]),
        ("[1 2 %{\n3 4]", [[1, 2], [3, 4]]),
        ("[1. .5 1.e1 1D2 2E-1 +3]", [[1, 0.5, 10, 100, 0.2, 3]]),
        ("[Inf -inf NaN 1/0]", [[inf, -inf, nan, inf]]),
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("12/2/3*4", [[8]]),
        ("10-2-3", [[5]]),
        ("1+2*3^2", [[19]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("2.^[1 2]", [[2, 4]]),
        ("[1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("[[1 2]' [3 4]']", [[1, 3], [2, 4]]),
        ("ones(2, 1) * [1 2]", [[1, 2], [1, 2]]),
        ("[1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("1:2+1", [[1, 2, 3]]),
        ("5:-2:0", [[5, 3, 1]]),
        ("numel(0:0.1:0.3)", [[4]]),
        ("[[] 1 (3:1)]", [[1]]),
        ("400/sqrt(3)", [[400 / sqrt(3)]]),
        ("sin(acos(0.6))", [[0.8]]),
        ("round([0.5 2.5 -1.5])", [[1, 3, -2]]),
        ("[max([1 5 NaN]) min([1 5], 3) sum([1; 2])]", [[5, 1, 3, 3]]),
        ("~[1 0] | [1 0] & [0 0]", [[0, 1]]),
        ("0 && undefined || 1", [[1]]),
    ],
)
def test_expressions(text, expected):
    np.testing.assert_allclose(x_after(f"x = {text};").astype(float), expected, strict=False)
    assert x_after(f"x = {text}").shape == np.shape(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x(2, 1) = 9", [[1, 2], [9, 4]]),
        ("x(3) = 9", [[1, 9], [3, 4]]),
        ("x(end, :) = [7; 8]", [[1, 2], [7, 8]]),
        ("x(end+1, :) = [5 6]", [[1, 2], [3, 4], [5, 6]]),
        ("x(1, 4) = 9", [[1, 2, 0, 9], [3, 4, 0, 0]]),
        ("x(:, [2 1]) = x", [[2, 1], [4, 3]]),
        ("x(1, :) = []", [[3, 4]]),
        ("x(:, 1) = []", [[2], [4]]),
        ("x(x(:, 1) > 2, 2) = 0", [[1, 2], [3, 0]]),
        ("x(x > 9, 2) = 0", [[1, 2], [3, 4]]),
        ("x(find(x(:, 2) == 2), :) = 0", [[0, 0], [3, 4]]),
        ("x = x(:)", [[1], [3], [2], [4]]),
        ("x = x(x > 1)", [[3], [2], [4]]),
        ("x(:) = 5:8", [[5, 7], [6, 8]]),
        ("x = [x; 5 6]", [[1, 2], [3, 4], [5, 6]]),
        ("x = x(end, min(end, 7))", [[4]]),
        ("x = x > 2; x(1) = 5", [[5, 0], [1, 1]]),
        ("y = x; y(1) = 9", [[1, 2], [3, 4]]),
        ("s.a = x; t = s; t.a(1) = 9; x = s.a", [[1, 2], [3, 4]]),
        ("c = {x}; x(1) = 9; x = c{1}", [[1, 2], [3, 4]]),
        ("s = struct('a', 5); s.b.c = 6; x = [s.a s.b.c]", [[5, 6]]),
        ("[n, m] = size([x x]); x = [n m]", [[2, 4]]),
        ("if 0, x = 1; elseif x, x = 2; else x = 3; end", [[2]]),
        ("if [1 0]\n x = 1;\nelse\n x = 3;\nend", [[3]]),
        ("x = 1; if 1, return, end\nx = 2", [[1]]),
        (
            "define_constants; x = [PD RATE_A ANGMIN PF PMAX APF NCOST REF]",
            [[3, 6, 12, 14, 9, 21, 4, 3]],
        ),
        ("[~,~,~,~,~,~,~,~,~,~,~,a] = idx_brch; c = idx_dcline; x = [a c.LOSS0]", [[14, 16]]),
        ("[~,~,~,~,~,~,~,~,~,~,x] = idx_gen()", [[22]]),
    ],
)
def test_statements(text, expected):
    assert x_after(f"x = [1 2; 3 4];\n{text}").tolist() == expected


def test_strings_hide_what_looks_like_syntax():
    cells = x_after("x = {'a''b; %]' \"c\"\"\"; 'd\\\"' '...'}; x{2, 2} = ['e' 'f'];")
    assert cells.tolist() == [["a'b; %]", 'c"'], ['d\\"', "ef"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("for k = 1:2\nend", "`for` is not supported"),
        ("system('ls')", "`system` is not supported"),
        ("load other", "not an assignment"),
        ("x += 1", "not an assignment"),
        ("x = rand(2)", "no known table or function"),
        ("x = y", "not defined"),
        ("x = [1 2i]", "unexpected name"),
        ("x = [1.2.3]", "unexpected number"),
        ("x = [1,,2]", "unexpected `,`"),
        ("x = [1 \u22122]", "U\\+2212 \\(minus sign\\)"),
        ("x = [1 'a']", "cannot be joined"),
        ("x = [1 2\ny = [3];", "not closed before the = on line 3"),
        ("x = 'abc", "no closing"),
        ("%{\nx = 2", "never closed"),
        ("if 1\nx = 2", "no `end`"),
        ("x = sqrt(-1)", "complex"),
        ("x = [1 2] / [3 4]", "of matrices"),
        ("x = [1 2] + [1 2 3]", "do not match"),
        ("x = x(2)", "past the end"),
        ("x(0) = 1", "index 0"),
        ("x(1, 1:2) = [1 2 3]", "do not fit"),
        ("x.a = 1", "not a struct"),
        ("Inf = 3", "cannot be assigned"),
        ("x = 1:1e12", "limit"),
        ("x = zeros(1e5)", "limit"),
        ("x(1e6, 1e6) = 1", "limit"),
        ("x = (1:1e5)' + (1:1e5)", "limit"),
        ("x = 'ab';" + "x = [x x];" * 60, "limit"),
        ("s.a = 1;" + "s.a = s;" * 60, "limit"),
        ("x = zeros(1000);" + "x = x';" * 200, "limit"),
        ("x = " + "(" * 5000, "limit"),
        ("x = " + "-" * 5000 + "1", "limit"),
        ("if 1, " * 5000, "limit"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_refusals_give_the_line(text, cause):
    with pytest.raises(MatlabError, match=cause) as caught:
        x_after(f"x = 1;\n{text}")
    assert caught.value.line == 2


def test_a_long_sum_is_not_nesting():
    assert x_after("x = 0" + " + 1" * 3000).item() == 3000


def test_plain_rows_count_as_one_token_each(monkeypatch):
    monkeypatch.setattr(lexer, "MAX_TOKENS", 200)
    assert x_after("x = [\n" + "1, -2 3e0 Inf; % note\n" * 150 + "1/2 0 0 0]").shape == (151, 4)
    with pytest.raises(MatlabError, match="limit of 200 tokens"):
        x_after("x = [\n" + "1\n" * 300 + "]")


def test_random_programs_give_values_or_our_error():
    rng = random.Random(0)
    atoms = ["a", "b", "c", "s", "s.t", "[]", "{}", "0", "1", "2", "-1", "0.5", "Inf", "NaN", "'x'"]
    atoms += ["end", "true", "(a > 1)", "zeros(0, 2)", "zeros(2, 0)", "1e300"]
    forms = ["[@ @]", "[@; @]", "{@, @}", "(@)'", "-@", "~@", "a(@)", "a(@, :)", "b(@, @)", "c{@}"]
    forms += [f"(@ {sign} @)" for sign in ("+", "*", "/", "^", ".^", "==", "&", "&&", ":")]
    forms += [f"{name}(@)" for name in ("find", "size", "zeros", "max", "sqrt", "length", "sum")]
    forms += ["size(@, @)", "min(@, @)", "ones(@, @)", "struct(@, @)", "c(@)", "(@:@:@)"]
    statements = ["a = @", "a(@) = @", "a(@, @) = @", "b(:, @) = @", "c{@} = @", "c(@, @) = @"]
    statements += ["s.t = @", "n(@, :) = @", "n(@) = @", "if @, end", "[a, b] = size(@)"]

    def filled(form, depth):
        first, *rest = form.split("@")
        options = forms + atoms if depth else atoms
        return first + "".join(filled(rng.choice(options), depth - 1) + part for part in rest)

    accepted = 0
    for _ in range(2500):
        text = "; ".join(filled(rng.choice(statements), rng.randrange(3)) for _ in range(2))
        try:
            evaluate(f"a = [1 2; 3 4]; b = 1:3; c = {{'p', 2}}; s.t = 1; {text}", LIBRARY)
            accepted += 1
        except MatlabError:
            pass
    assert accepted > 100


def saved(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
def test_mat_files_hold_what_scipy_saved(compressed):
    written = {
        "row": np.array([[1.5, inf, -3]]),
        "small": np.arange(6, dtype=np.int16).reshape(2, 3),
        "cells": np.array([["Zürich"], [""]], dtype=object),
        "chars": np.array(["ab", "cd"]),
        "inner": {"text": "2", "empty": np.zeros((0, 0))},
        "complex": np.array([[1j]]),
    }
    read = matfile.variables(saved({"s": written}, do_compression=compressed))["s"]
    for name in ("row", "small", "cells"):
        assert read[name].tolist() == written[name].tolist()
    assert read["chars"].tolist() == [["ab"], ["cd"]]
    assert (read["inner"]["text"], read["inner"]["empty"].size, read["complex"]) == ("2", 0, None)


def test_big_endian_mat_file():
    body = struct.pack(">4I 4I HH4s HH4B", 6, 8, 6, 0, 5, 8, 2, 2, 1, 1, b"x", 4, 2, 1, 2, 3, 4)
    data = b" " * 124 + b"\x01\x00MI" + struct.pack(">II", 14, len(body)) + body
    assert matfile.variables(data)["x"].tolist() == [[1, 3], [2, 4]]


def test_mat_files_past_a_limit_or_of_another_version(monkeypatch):
    nested = {"a": 1.0}
    for _ in range(40):
        nested = {"a": nested}
    with pytest.raises(MatlabError, match="nesting"):
        matfile.variables(saved(nested))
    with pytest.raises(MatlabError, match=r"7\.3.*-v7"):
        matfile.variables(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    monkeypatch.setattr(matfile, "MAX_FILE_BYTES", 2**20)
    packed = zlib.compress(bytes(2**21))
    with pytest.raises(MatlabError, match="unpacked, the file is over the limit"):
        matfile.variables(saved({}) + struct.pack("<II", 15, len(packed)) + packed)
