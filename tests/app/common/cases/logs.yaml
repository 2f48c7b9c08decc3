# Each case is a `file` with the prices 1.5 and 2.25, and the rates 0.001 and 0.002. It gives these
# `warnings`, or it is refused with `error`. With `times`, the time column is read too.
- {name: totals under the times, file: "time,site,market_price,pctr\n2027-01-04,A,1.5,0.001\n2027-01-05,B,2.25,0.002\nTotal,,3.75,0.003\n", warnings: ["4:1: .*totals"]}
- {name: totals first, file: "site,market_price,pctr\nGrand total:,3.75,0.003\nA,1.5,0.001\nB,2.25,0.002\n", warnings: ["2:1: .*totals"]}
- {name: Excel's subtotals, file: "site,market_price,pctr\nA,1.5,0.001\nA Total,1.5,0.001\nB,2.25,0.002\nB Total,2.25,0.002\n", warnings: [totals, totals]}
- {name: totals after a row number, file: ",site,market_price,pctr\n0,A,1.5,0.001\n1,B,2.25,0.002\n2,TOTAL (2 rows),3.75,0.003\n", warnings: [totals]}
- {name: totals in German, file: "site;market_price;pctr\nA;1,5;0,001\nB;2,25;0,002\nSumme;3,75;0,003\nMittelwert;1,875;0,0015\n", warnings: [totals, totals]}
- {name: a longer label, file: "hour,market_price,pctr\n1,1.5,0.001\n2,2.25,0.002\nTotal for January,3.75,0.003\nMax,2.25,0.002", warnings: [totals, totals]}
- {name: a label after the numbers, file: "market_price,pctr,site,slot\n1.5,0.001,A,1\n2.25,0.002,B,1\n3.75,0.003,,Total\n", warnings: [totals]}
- {name: totals without a label, file: "market_price,pctr\n1,0.001\n2,0.002\n4,0.001\n7,0.004\n", error: "5:1: .*sum of all the others"}
- {name: sites that are named like totals, file: "site,market_price,pctr\nTotal Sports,1.5,0.001\nMax,2.25,0.002\n"}
- {name: footers, file: "market_price,pctr\n1.5,0.001\n2.25,0.002\n\nReport Time:,2027/01/04 10:00\nPrices are net of fees\n2 rows\n", warnings: [note, note, note]}
- {name: a last row that is cut short, file: "time,market_price,pctr\n2027-01-04 10:00,1.5,0.001\n2027-01-04 10:0", error: "3:1: .*expected a number"}
- {name: a code page in the sites, file: {text: "site,market_price,pctr\nНовости,1.5,0.001\nСпорт,2.25,0.002\n", encoding: cp1251}}
- {name: money and percentages, file: {text: "Clearing Price (EUR);Predicted CTR\n1,50 €;0,1%\n2,25 €;0,2%\n", encoding: cp1252}}
- {name: a heading in percent, file: "market_price,pctr (%)\n1.5,0.1\n2.25,0.2\n"}
- {name: the usual name wins, file: "payprice,marketPrice,pCTR\n9,1.5,0.001\n9,2.25,0.002\n"}
- {name: a cell of two lines before a fault, file: "note,market_price,pctr\n\"a\nb\",1.5,0.001\nc,-1,0.002\n", error: "4:1: .*from 0 to"}
- {name: no price, file: "Report\ncost,pctr\n1,0.1\n", error: "2:1: .*market_price, found 'cost, pctr'"}
- {name: JSON lines, file: "{\"market_price\": 1.5, \"pctr\": 0.001}\n", error: this is JSON}
- {name: a PDF, file: "%PDF-1.7", error: this is a PDF document}
- {name: times without an offset, file: "time,market_price,pctr\n2027-01-04 12:00:00,1.5,0.001\n2027-01-05 00:00:00,2.25,0.002\n", times: [1799064000, 1799107200]}
- {name: times with and without an offset, file: "time,market_price,pctr\n2027-01-04 12:00:00,1.5,0.001\n2027-01-05T01:00:00+01:00,2.25,0.002\n", times: [1799064000, 1799107200]}
- name: a workbook
  file:
    sheets:
      Log: [[Auctions], [Timestamp, market_price, pctr], [2027-01-04 12:00:00, 1.5, 0.001], [2027-01-05, 2.25, 0.002], [Total, "=SUM(B3:B4)"]]
    formats: {C3: "0.0%", B3: "$0"}
  times: [1799064000, 1799107200]
  warnings: ["5:1: warning: sheet 'Log': .*totals"]
- {name: a failed formula, file: {sheets: {Log: [[market_price, pctr, click], [1.5, 0.001, "#N/A"]]}}, error: "2:1: .*click.*#N/A"}
- {name: a number among decimal commas, file: {sheets: {Log: [[market_price, pctr], [1.234, "0,001"]]}}, error: expected a number}
- {name: a row of units, file: "market_price,pctr\nUSD,-\n1.5,0.001\n2.25,0.002\n", warnings: [units]}
- {name: a row of units that changes the rates, file: "market_price,pctr\n$,%\n1.5,0.1\n", error: "2:1: .*row of units"}
