import csv
import re
from html.parser import HTMLParser

import pytest
import scipy.io

from rsma_link import InputError, Results


def test_a_mat_file_holds_the_tables(study, levels, tmp_path):
    variants = {"a-b": {"scheme": "sdma", "link": {"mcs_table": [1, 2]}}}
    results = study(levels(rsma=2, sdma=1, **{"a-b": 1}), variants=variants)
    results.to_mat(tmp_path / "r.mat")
    summary = scipy.io.loadmat(tmp_path / "r.mat", simplify_cells=True)["summary"]
    for name, column in (("min_throughput",) * 2, ("scheme",) * 2, ("system_snr_db", "system.snr_db")):
        assert list(summary[name]) == results.summary[column].tolist()
    assert all(re.fullmatch(r"[A-Za-z]\w*", name) for name in summary)


def test_the_latex_table_has_a_row_for_each_point_a_label_and_a_legend(study, levels):
    results = study(levels(rsma=2, sdma=1), name="How much, at last?", system={"snr_db": [-5, 10]})
    latex = results.to_latex()
    assert (
        r"\label{tab:how-much-at-last}" in latex and r"\(\pm\) covers the 95\% confidence interval" in latex
    )
    assert r"10 & 2.00\,\(\pm\)\,0.05 & 1.00\,\(\pm\)\,0.02 & 100.0\,\(\pm\)\,0.0 \\" in latex
    assert r"\label{tab:mine}" in results.to_latex(label="tab:mine")
    with pytest.raises(InputError, match="label"):
        results.to_latex(label="a}b")


def test_a_users_text_stays_text(study, tmp_path):
    texts = ["<script>alert(1)</script>", "=1+1", "%_&", "'=x", "NA", "007", r"$\frac$"]
    found = study(lambda *_: [1, 2], own=texts, name=" ".join(texts), schemes="sdma")
    found.save(tmp_path)
    assert Results.load(tmp_path).summary.scheme.tolist() == ["sdma", *texts]
    for path in tmp_path.glob("*.csv"):
        assert not [
            cell for row in csv.reader(path.read_text().splitlines()) for cell in row if cell[:1] == "="
        ]

    for html in (found.to_html(), found._repr_html_()):
        parser, tags, shown = HTMLParser(), [], []
        parser.handle_starttag = lambda tag, _, tags=tags: tags.append(tag)
        parser.handle_data = shown.append
        parser.feed(html)
        assert "script" not in tags and set(texts) <= set(shown)
        assert not re.search(r'(src|href)="(?!data:)', html)

    rows = [line for line in found.to_latex().splitlines() if line.endswith("\\\\")]
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {2}
    assert not re.search(r"(?<!\\)[%_$<]|\\frac", found.to_latex())


def test_the_latex_table_of_fixed_mcss_has_error_rates_and_upper_limits(study):
    def drop(scheme, settings, number):
        return {"throughputs": [1], "errors": [[0], [2 if scheme == "rsma" else 0]]}

    latex = study(drop, scheduler={"link_adaptation": "fixed", "private_mcs": 3}).to_latex()
    assert r"RSMA & -- & 0.25\,\(\pm\)\,0.22 \\" in latex and r"SDMA & -- & \textless{}\,0.14 \\" in latex


def test_the_latex_table_keeps_the_caveats_of_the_printed_one(study, levels):
    drop = levels(rsma=2, sdma=1)
    assert (
        "in every slot" in study(drop).to_latex()
        and "in every slot" not in study(drop, horizon_slots=4).to_latex()
    )
    assert (
        r"is longer than the drop, which then is the window. Raise \texttt{slots}"
        in study(drop, horizon_slots=64).to_latex()
    )


def test_signs_and_greek_letters_reach_latex_as_commands(study):
    latex = study(
        lambda *_: [1, 2], own=["Δ ≥ 3"], name="Ω ≤ λ₂ ≈ \N{GREEK SMALL LETTER SIGMA}² → ∞", schemes="sdma"
    ).to_latex()
    assert latex.isascii() and r"\(\Delta\) \(\geq\) 3" in latex and r"\(\sigma\)\({}^{2}\)" in latex
