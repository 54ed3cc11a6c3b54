use super::{assert_reads, read};

const PLAIN: &str = "1 2; 3 4";
const FRACTIONS: &str = "1.5 2; 3 -4.25";

pub(super) const READABLE: &[(&str, &str)] = &[
    // Delimiters and line ends
    ("1,2\n3,4", PLAIN),
    ("1;2\r3;4\r", PLAIN),
    ("1\t2\r\n3\t4\r\n\x1a", PLAIN),
    ("1|2\r\r\n3|4\r\r\n", PLAIN),
    ("  1   2\n\t3 \t4  \n", PLAIN),
    ("1, 2\n3,\t4\n", PLAIN),
    ("1,2,\n3,4,\n", PLAIN),
    (",,\n,a,b\n,1,2\n,3,4\n", PLAIN),
    ("\"1\",\"2\"\n\"3\", \" 4 \"\n", PLAIN),
    ("sep=;\n1;2\n3;4\n", PLAIN),
    ("7", "7"),
    ("0\n0.5\n1.234\n", "0; 0.5; 1.234"),
    // Numbers
    ("+1.,.5,1E2,1.5D+02,\u{2212}3\n", "1 0.5 100 150 -3"),
    ("1,5;2\n3;-4,25\n", FRACTIONS),
    ("1,5\t2\n3\t-4,25\n", FRACTIONS),
    ("1,5 2,0\n3,0 -4,25\n", FRACTIONS),
    ("\"1,5\",2\n3,\"-4,25\"\n", FRACTIONS),
    ("1.5;2\n3;-4.25\n", FRACTIONS),
    ("1,234;2\n3;0,125\n", "1.234 2; 3 0.125"),
    ("\"1,234.5\",\"1,000,000\"\n", "1234.5 1000000"),
    ("1.234,5;1\u{a0}000;1 234,5\n", "1234.5 1000 1234.5"),
    ("1.5,\"1,200.25\"\n0.5,\"2,500\"\n", "1.5 1200.25; 0.5 2500"),
    ("\"-1,001\",2j\n\"999,999\",1.125\n0.5,\"12,34,567\"\n", "-1001+0i 0+2i; 999999+0i 1.125+0i; 0.5+0i 1234567+0i"),
    ("60.323;88,5\n1,125;1.590\n", "60323 88.5; 1.125 1590"),
    ("1.234\t1.000,5\n", "1234 1000.5"),
    ("1 200;2.5\n", "1200 2.5"),
    ("1'234.5;2\n", "1234.5 2"),
    ("1,2+3i,-4e-1j\n", "1+0i 2+3i 0-0.4i"),
    ("(1e+00+-2e-01j) (3-4j)\n5 6\n", "1-0.2i 3-4i; 5+0i 6+0i"),
    ("1.0 + 2.0i   3.0 - 1.0i\n", "1+2i 3-1i"),
    ("1.0 + 2.0im,3.0 - 1.0im\n", "1+2i 3-1i"),
    ("1,5+2,5i;3\n", "1.5+2.5i 3+0i"),
    ("# name: z\n# type: complex matrix\n# rows: 1\n# columns: 2\n (1,2) (3,-4.5)\n", "1+2i 3-4.5i"),
    // Titles, headers and comments
    ("# a,b\n% more\n1,2\n\n// and\n3,4\n,\n", PLAIN),
    ("```csv\na,b\n1,2\n3,4\n```\n", PLAIN),
    ("2\u{d7}2 Matrix{Int64}:\n 1  2\n 3  4\n", PLAIN),
    ("Quarterly figures\n\na,b\n1,2\n3,4\n", PLAIN),
    ("Quarterly figures\n1,2\n3,4\n", PLAIN),
    ("Quarterly figures,\n1,2\n3,4\n", PLAIN),
    ("Quarterly figures\na b\n1 2\n3 4\n", PLAIN),
    ("Figures for 2024\n1 2\n3 4\n", PLAIN),
    ("Figures, 2024\n\na,b\n1,2\n3,4\n", PLAIN),
    ("Figures for 2024\na b c\n1 2 3\n", "1 2 3"),
    ("My data\n1.5 2 3\n4 5 6\n", "1.5 2 3; 4 5 6"),
    ("\"Mass,\n\"\"dry\"\"\",b\n1,2\n3,4\n", PLAIN),
    ("[mm],[kg]\n1,2\n3,4\n", PLAIN),
    ("Na,K\n1,2\n3,4\n", PLAIN),
    ("i,j\n1,2\n3,4\n", PLAIN),
    ("2024-01-31,2024-02-29\n1,2\n3,4\n", PLAIN),
    ("x\n1\n2\n", "1; 2"),
    ("0,1,2\n3,4,5\n", "0 1 2; 3 4 5"),
    // Row labels
    (",0,1\n0,1,2\n1,3,4\n", PLAIN),
    ("   0  1\n0  1  2\n1  3  4\n", PLAIN),
    (",0\n0,1.5\n1,2.5\n", "1.5; 2.5"),
    (",a,b\n17,1,2\n5,3,4\n", PLAIN),
    (",2020,2021\nnorth,1,2\nsouth,3,4\n", PLAIN),
    ("\"\",\"V1\",\"V2\"\n\"1\",1,2\n\"2\",3,4\n", PLAIN),
    ("\"\",\"1\",\"2\"\n\"1\",1,2\n\"2\",3,4\n", PLAIN),
    ("\"\";\"V1\";\"V2\"\n\"1\";1,5;2\n\"2\";3;-4,25\n", FRACTIONS),
    ("\"V1\" \"V2\"\n\"1\" 1 2\n\"2\" 3 4\n", PLAIN),
    ("\"x\"\n\"1\" 1.5\n\"2\" 2.5\n", "1.5; 2.5"),
    ("V1 V2\n1 1 2\n2 3 4\n", PLAIN),
    ("a\tb\n10\t1\t2\n20\t3\t4\n", PLAIN),
    ("Item 1\t1\t2\nItem 2\t3\t4\n", PLAIN),
    ("Item 1,5\nItem 2,6\n", "5; 6"),
    ("5\" disk,1,2\ntape,3,4\ndrum,5,6\n", "1 2; 3 4; 5 6"),
    ("when,a,b\n1974Q1,1,2\n1974Q2,3,4\n", PLAIN),
    ("31.01.2024;1;2\n29.02.2024;3;4\n", PLAIN),
    ("DE,1\nNA,2\nFR,3\n", "1; 2; 3"),
    ("a,b,species\n1,2,cat\n3,4,dog\n", PLAIN),
    ("id,x\n1,2\n3,4\n", PLAIN),
];

#[test]
fn ordinary_files_give_their_matrix() {
    for (file, wanted) in READABLE {
        assert_reads(file, "", wanted);
    }
}

#[test]
fn options_override_each_guess() {
    for (file, options, wanted) in [
        ("1,5\n2,25\n", "decimal=comma", "1.5; 2.25"),
        ("1,234;2\n", "decimal=comma", "1.234 2"),
        ("1,234;2\n", "decimal=point", "1234 2"),
        ("1.234;2\n", "decimal=comma", "1234 2"),
        ("\"1,234\",2\n", "decimal=comma", "1.234 2"),
        ("Matrix\n1,2\n3,4\n", "delimiter=,", PLAIN),
        ("1\t\t2\n3\t\t4\n", "delimiter=space", PLAIN),
        ("0,1\n1.5,2.5\n", "header=true", "1.5 2.5"),
        ("0,1\n1.5,2.5\n", "header=false", "0 1; 1.5 2.5"),
        ("7,9\n5,1,2\n6,3,4\n", "header=true", PLAIN),
        ("a,b\n1,2\n3,4\n", "header=true", PLAIN),
        ("Some title\nid,7,9\nx,1,2\ny,3,4\n", "header=yes", PLAIN),
        ("id,a,b\n1,1,2\n2,3,4\n", "row-labels=true", PLAIN),
        (",a\n1,2\n3,4\n", "row_labels=false", PLAIN),
        ("x,1,2\n", "row_labels=true", "1 2"),
        ("9,9\n9,9,9\n1,2\n3,4\n", "skip_rows=2", PLAIN),
        ("a,b\nkg,m\n1,2\n3,4\n", "skip_rows=1", PLAIN),
    ] {
        assert_reads(file, options, wanted);
    }
}

#[test]
fn encodings_are_told_from_the_content() {
    let text = "Größe;Maß\r\n1,5;2\r\n3;-4,25\r\n";
    for text in [text.to_owned(), format!("\u{feff}{text}")] {
        assert_reads(&text, "", FRACTIONS);
        for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_reads(text.encode_utf16().flat_map(to_bytes).collect::<Vec<_>>(), "", FRACTIONS);
        }
    }
    assert_reads(b"Gr\xf6\xdfe;Ma\xdf\n1\xa0000;2\n", "", "1000 2");
    // The second byte of this character is a pipe in ASCII.
    assert_reads(b"\x83\x7c|b\n1|2\n3|4\n", "encoding=shift_jis", PLAIN);
}

#[test]
fn notes_name_what_was_skipped_or_guessed() {
    let cases: &[(&[u8], &[&str])] = &[
        (b"1,2\n3,4.5\n\n", &[]),
        (
            b"# one\nGr\xf6\xdfen\n;a;b\nx;1,5;2\n\ny;3;1.000,5\n",
            &[
                "read the text as Windows-1252, since line 2 is not UTF-8",
                "skipped comments on line 1",
                "skipped line 2 as a title",
                "skipped line 3 as a header",
                "skipped column 1 as row labels",
                "skipped empty rows at line 5",
                "took the comma for the decimal mark, as at line 4, column 2",
                "dropped thousands separators, first at line 6, column 3",
            ],
        ),
        (b"#\n#\n#\n#\n#\n#\n#\n1\n", &["skipped comments on lines 1, 2, 3, 4, 5 and 2 more"]),
        (b"1,2,\n3,4,\n", &["skipped column 3 as empty"]),
        (b"a,1\nTotal,1\n", &["skipped column 1 as row labels", "read line 2 as data, though labelled as a total"]),
        (b"0,1,2\n7,8,9\n", &["read line 1 as data; if it is a header, set the read option header=true"]),
        (b"1.234\t5\n", &["took the point for the decimal mark, though at line 1, column 1 it could group thousands"]),
        (
            b"\"9,007,199,254,740,993\",\"9,007,199,254,740,992\",9007199254740993.5\n",
            &[
                "dropped thousands separators, first at line 1, column 1",
                "rounded 1 integer that float64 cannot hold exactly",
            ],
        ),
        (b"9007199254740993,9007199254740992,1e30\n", &["rounded 1 integer that float64 cannot hold exactly"]),
    ];
    for (file, notes) in cases {
        assert_eq!(read(file).unwrap().notes, *notes);
    }
}

#[test]
fn rows_past_the_sample_can_settle_the_mark_and_the_field() {
    let grouped = read("\"1,125\",2\n".repeat(1000) + "0.5,3\n").unwrap();
    assert!(grouped.matrix.scalars()[..2000].chunks(2).all(|row| row == [1125.0, 2.0]));
    let loaded = read("1,125;2\n".repeat(1000) + "0,5;3i\n").unwrap();
    let scalars = loaded.matrix.scalars();
    assert!(scalars[..4000].chunks(4).all(|row| row == [1.125, 0.0, 2.0, 0.0]));
    assert_eq!(scalars[4000..], [0.5, 0.0, 0.0, 3.0]);
}
