# Each case is a `file` of `feature` (domain by default). It gives `values` (a.example and b.example by
# default) and these `warnings`, or it is refused with `error`.
- {name: a code page in a column that is not used, file: {text: "domain,name\r\na.example,Новости\r\nb.example,Спорт\r\n", encoding: cp1251}}
- {name: Shift JIS in a column that is not used, file: {text: "name,domain\n表示,a.example\nニュース,b.example\n", encoding: cp932}}
- {name: a code page in a comment, file: {text: "# Plzeň\na.example\nb.example", encoding: cp1250}}
- name: Western letters in Excel's code page
  feature: city
  file: {text: "DE:BY:München\nFR:HDF:Liège\nBR:SP:São Paulo\nNO:55:Tromsø\nES:GA:A Coruña", encoding: cp1252}
  values: ["DE:BY:München", "FR:HDF:Liège", "BR:SP:São Paulo", "NO:55:Tromsø", "ES:GA:A Coruña"]
- {name: a Cyrillic value, file: {text: "a.example\nновости.рф", encoding: cp1251}, error: "2:1: .*code page"}
- {name: a Polish value, feature: city, file: {text: "PL:22:Gdańsk", encoding: cp1250}, error: code page}
- {name: a Czech value, feature: city, file: {text: "CZ:71:Přerov", encoding: cp1250}, error: code page}
- {name: a Turkish value, feature: city, file: {text: "TR:21:Diyarbakır", encoding: cp1254}, error: code page}
- {name: a Mac value, feature: city, file: {text: "ES:GA:A Coruña", encoding: mac_roman}, error: code page}
- {name: a DOS value, feature: city, file: {text: "CA:QC:Montréal", encoding: cp850}, error: code page}
- {name: a title, file: "Block list Q4\n\ndomain,name\na.example,A\nb.example,B\n"}
- {name: a title that names the column, file: "Domains\n\nname;domain\nA;a.example\nB;b.example\n"}
- {name: details above the header, file: "Site,All\nDomain:,any\nDate,2027-01-04\n\nName,URL\nA,a.example\nB,b.example\n"}
- {name: a title above one column, file: "Block list Q4\nDomain\na.example\nb.example\n"}
- {name: a title and no header, file: "Block list Q4\na.example\nb.example\n", warnings: ["1:1: .*heading"]}
- {name: a title above ids, feature: placement, file: "Best slots\n\nTag ID\n1\n2\n", values: ["1", "2"], warnings: [heading]}
- {name: values that are named like a heading, feature: placement, file: "top\nid\nplacement\ntotal\n", values: [top, id, placement, total]}
- {name: a value that ends like a heading, feature: placement, file: "top_placement\nx\n", values: [top_placement, x]}
- {name: a cell of two lines, file: "domain,note\na.example,\"first\nc.example\"\nb.example,\"x\n# y\"\n"}
- {name: a heading of two lines, file: "\"Site\nDomain\",note\na.example,x\nb.example,y\n"}
- {name: two values in one cell, file: "domain,note\n\"a.example\nb.example\",x\n", warnings: ["2:1: .*several lines"]}
- {name: a quote that never closes, file: "domain,note\na.example,\"5 inch\nb.example,x\n", warnings: [do not pair up]}
- {name: a longer heading, file: "Site Domain,Impressions\na.example,10\nb.example,5\n"}
- {name: a column of URLs, file: "URL\na.example\nb.example\n"}
- {name: a column of row numbers, file: "#,Blocked domains\n1,a.example\n2,b.example\n"}
- {name: a comment that names the column, file: "# ours, domain\na.example\nb.example\n"}
- {name: a value that names the column, file: "URL,Type\na.example,Domain\nb.example,Domain\n"}
- {name: two columns that could be meant, file: "Site,URL\nA,a.example\nB,b.example\n", warnings: ["from 'URL', not from 'Site'"]}
- {name: a heading in another language, file: "Kosten;Webseite\n1.5;a.example\n2,5;b.example\n", warnings: [heading]}
- {name: two columns of domains, file: "a.example,b.example\n", error: one value on each line}
- {name: bundles, feature: mobile_app_bundle, file: "App Name,Bundle ID\nA,com.a\nB,123\n", values: [com.a, "123"]}
- {name: joined files, file: "domain,name\na.example,A\ndomain,name\nb.example,B\n"}
- {name: totals, file: "domain,impressions\na.example,1\nb.example,2\nGrand Total,3\n", warnings: ["4:1: .*totals"]}
- {name: totals of ids, feature: deal_id, file: "Deal ID,spend\nx,1\nTotal,1\n", values: [x], warnings: [totals]}
- {name: a site that is named like totals, file: "name,domain\nTotal,a.example\nAverage,b.example\n"}
- {name: an app that is named like totals, feature: mobile_app, file: "app,rank\nA,1\nTotal War,\n", values: [A, Total War]}
- {name: a footer, file: "a.example\nb.example\n\nGenerated on 4 January\n2 rows\n", warnings: [note, note]}
- {name: a failed formula, file: "a.example\n#N/A\nb.example\n", warnings: ["2:1: .*#N/A"]}
- {name: gzip, file: {text: "a.example\nb.example", gzip: true}}
- {name: JSON, file: "[\n\"a.example\",\n\"b.example\"\n]", error: this is JSON}
- {name: a saved page, file: "<!DOCTYPE html>\n<html>", error: this is a web page}
- {name: an old workbook, file: {hex: d0cf11e0a1b11ae1}, error: "such as .xls.*save that as .xlsx"}
- {name: a damaged workbook, file: {hex: 504b0304786c2f776f726b}, error: damaged workbook}
- {name: a workbook, file: {sheets: {Sheet: [[domain], [a.example], [b.example]]}}}
- {name: a workbook without a header, file: {sheets: {Sheet: [[], [null, a.example], [null, b.example]], Empty: []}}}
- name: a sheet of notes first
  file: {sheets: {Notes: [[Made by sales]], Sites: [[Q4], [], [name, Domain], ["A\nB", a.example], [B, b.example]]}}
  warnings: ["sheet 'Sites': only this sheet is read, not 'Notes'"]
- {name: a hidden sheet, file: {sheets: {Old: [[domain], [c.example]], New: [[domain], [a.example], [b.example]]}, hidden: [Old]}}
- {name: two sheets of domains, file: {sheets: {Allow: [[domain], [a.example]], Block: [[domain], [b.example]]}}, error: "'Allow' and 'Block'"}
- name: numbers as a workbook stores them
  feature: placement
  file: {sheets: {Sheet: [[41.0], [7], [123456789012345], [7731900000000000000]]}, formats: {A2: "00000"}}
  values: ["41", "00007", "123456789012345", "7.73190000000000E+18"]
- {name: a row of units, feature: placement, file: "placement,spend\n-,$\n1,2\n", values: ["1"], warnings: [units]}
- {name: an address first, file: "value\n10.0.0.1\nb.example\n", values: [10.0.0.1, b.example]}
- {name: a value that equals its heading, feature: placement, file: "id\nx\nid\n", values: [x, id]}
