"""The throughput as a bar chart in SVG."""

_ROW, _LEFT, _WIDTH, _TOP = 34, 190, 440, 46


def write_chart(path, rates, highlight):
    height = _TOP + _ROW * len(rates) + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{height}"'
        ' font-family="sans-serif" font-size="14">',
        f'<rect width="720" height="{height}" fill="white"/>',
        '<text x="16" y="26" font-weight="bold">Ticks a second, on one broker and the same ticks</text>',
    ]
    for row, (name, rate) in enumerate(sorted(rates.items(), key=lambda each: -each[1])):
        y, width = _TOP + _ROW * row, max(1, round(_WIDTH * rate / max(rates.values())))
        fill = "#1f6feb" if name == highlight else "#adb5bd"
        parts += [
            f'<text x="{_LEFT - 10}" y="{y + 17}" text-anchor="end">{name}</text>',
            f'<rect x="{_LEFT}" y="{y}" width="{width}" height="24" fill="{fill}"/>',
            f'<text x="{_LEFT + width + 8}" y="{y + 17}">{round(rate, -2):,.0f}</text>',
        ]
    path.write_text("\n".join([*parts, "</svg>", ""]))
