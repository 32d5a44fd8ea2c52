[
    sh_test(
        name = model + "_test",
        timeout = "long",
        srcs = ["check.sh"],
        args = ["$(rootpath {}.pml)".format(model)],
        data = [
            "machine.pml",
            model + ".pml",
        ],
        tags = ["no_sanitizer"],
    )
    for model in [
        "close",
        "lock_word",
        "lookout",
        "outbox",
        "park",
        "rescue",
        "rest",
        "retire",
        "sleep",
    ]
]
